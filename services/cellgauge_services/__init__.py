"""The Cellgauge services and what they share."""
