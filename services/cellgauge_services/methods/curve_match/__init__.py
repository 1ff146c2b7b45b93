"""Curve matching: what a stretch of charge or discharge tells, given reference curves."""
