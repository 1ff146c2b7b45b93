"""The Python client of Cellgauge."""
