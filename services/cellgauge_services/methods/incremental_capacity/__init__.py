"""Capacity and resistance from the indicators of a charge (Oyarbide et al. 2020; Kong et al.)."""

from cellgauge_services.methods.incremental_capacity.analysis import analyze_charge, warm_up
from cellgauge_services.methods.incremental_capacity.calibration import calibrate
from cellgauge_services.methods.incremental_capacity.estimation import estimate, estimate_ic_peak

__all__ = ["analyze_charge", "calibrate", "estimate", "estimate_ic_peak", "warm_up"]
