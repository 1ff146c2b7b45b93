"""Accuracy on measured and simulated data, through the gateway. docs/accuracy.md describes it."""
