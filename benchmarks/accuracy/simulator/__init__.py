"""Simulates fleets of vehicles whose true capacity is known, with PyBaMM's model of a cell.

It runs in an environment of its own, which `store.py` makes, and imports nothing of Cellgauge.
Current is positive when charging.
"""
