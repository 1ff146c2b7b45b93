"""cell_spread"""
