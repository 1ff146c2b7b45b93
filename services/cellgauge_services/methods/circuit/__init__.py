"""SOC under a varying load: an equivalent circuit, and a bank of Kalman filters that reads it."""

from cellgauge_services.methods.circuit.estimation import estimate
from cellgauge_services.methods.circuit.handler import calibrate_circuit, warm_up

__all__ = ["calibrate_circuit", "estimate", "warm_up"]
