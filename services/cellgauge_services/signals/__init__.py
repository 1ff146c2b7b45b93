"""Checks and repairs a log, and cuts it into charges and discharges."""
