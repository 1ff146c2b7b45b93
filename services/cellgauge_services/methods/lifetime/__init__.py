"""When a battery will fall below a state of health: the methods, and what they share."""
