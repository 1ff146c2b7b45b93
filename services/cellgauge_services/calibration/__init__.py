"""What calibrations share: reference cycles, held-out errors and calibrated ranges."""
