"""initial_voltage"""
