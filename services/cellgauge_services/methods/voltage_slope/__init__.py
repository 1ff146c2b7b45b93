"""voltage_slope"""
