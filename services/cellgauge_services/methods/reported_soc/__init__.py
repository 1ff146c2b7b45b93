"""reported_soc"""
