"""The lifetime service: when a battery will fall below a state of health."""
