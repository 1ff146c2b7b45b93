"""Fits fade curves to histories, finds knees, and calibrates a profile's `fade` section."""
