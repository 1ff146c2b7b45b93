"""Accuracy on measured data, through the gateway. docs/accuracy.md describes the sets and cases."""
