"""Generated from proto/cellgauge/v1."""
