"""What the papers' regressions share: calibrated ranges, error bands and held-out fitting."""
