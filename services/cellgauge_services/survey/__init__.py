"""Runs every method that applies over the sessions of a log, and pools their answers."""
