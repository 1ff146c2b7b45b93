"""Calibration from raw cycling logs. It finds their cycles with the services' own intake."""
