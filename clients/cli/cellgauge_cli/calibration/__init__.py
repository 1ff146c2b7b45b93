"""Turns raw logs into the requests of each calibration."""
