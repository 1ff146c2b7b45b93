"""The types of pack that are simulated. Their ratings are made up."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PackType:
    parameter_set: str
    """PyBaMM's name for the published parameters of the cell."""
    rated_ah: float
    series_count: int
    rate_factor: float = 1
    """Multiplies the cell's reaction and transport rates, where it is too resistive for a car."""
    hysteresis_v: float = 0
    """The gap between the positive electrode's potentials in charge and in discharge."""
    plateau_v: tuple[float, float] = (0, 0)
    """The cell voltages between which a BMS cannot read the SOC at rest."""


PACK_TYPES = {
    "lfp": PackType("Prada2013", 170, 108, rate_factor=4, hysteresis_v=0.02, plateau_v=(3.2, 3.36)),
    "nca": PackType("NCA_Kim2011", 180, 96),
    "nmc532": PackType("Mohtat2020", 130, 96),
    "lco_enertech": PackType("Ai2020", 140, 96),
    "lco_kokam": PackType("Marquis2019", 160, 90),
}
