"""Capacity fade: curves through a history, and the lives of reference cells."""
