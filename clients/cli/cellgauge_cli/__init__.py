"""The `cellgauge` command."""
