"""Choosing one series of each quantity, among those of several locations, phases and contexts."""

from collections import Counter, defaultdict

from cellgauge.core.repairs import Repairs
from cellgauge.ocpp._readings import CLOCK_ALIGNED, PERIODIC, SOCS, Reading, Stamp
from cellgauge.v1 import diagnostics_pb2 as codes

# The location given to the readings of connector 0.
MAIN_METER = "mainmeter"
# Where the flow into the car is measured, the best first. `Body` is the charger's own housing,
# `Inlet` its connection to the grid, and `Upstream` a meter that other loads share.
NEAR_CAR = ("outlet", "cable", "ev", MAIN_METER)
# How a phase that is left out is still recorded, as it shows an AC supply.
OF_ONE_PHASE = "voltage_v.phase"
FLOWS = ("current_a", "power_w", "energy_wh")
# A register that stays this near to meterStart and meterStop is the one that they read.
SAME_METER_WH = 1000.0


def choose_readings(readings: list[Reading], repairs: Repairs) -> list[Reading]:
    """The readings to use, still in their order of arrival."""
    return _one_context(_one_soc(_add_phases(_by_location(readings, repairs))), repairs)


def _field(reading: Reading) -> str:
    return reading.quantity.partition(".")[0]


def _is_metered(reading: Reading) -> bool:
    """Whether this is a sample of the charger's, and not a word of the car's or a meterStart."""
    is_electrical = _field(reading) in (*FLOWS, "voltage_v")
    return is_electrical and reading.quantity not in ("energy_wh.claimed", "energy_wh.ends")


def _by_location(readings: list[Reading], repairs: Repairs) -> list[Reading]:
    metered = list(filter(_is_metered, readings))
    order: tuple[str, ...] = NEAR_CAR
    if not any(r.location in NEAR_CAR and _field(r) in FLOWS and r.value for r in metered):
        order += tuple(place for place in ("body", "inlet") if _bills(place, readings))[:1]
    # A location that only ever reads 0 has no sensor.
    live = {(r.quantity, r.location) for r in metered if r.value}
    best: dict[str, str] = {}
    for quantity, place in sorted(
        {(r.quantity, r.location) for r in metered if r.location in order},
        key=lambda pair: (pair not in live, order.index(pair[1])),
    ):
        best.setdefault(quantity, place)
    others = [r for r in metered if best.get(r.quantity) != r.location]
    places = ", ".join(sorted({reading.location for reading in others})[: len(NEAR_CAR)])
    message = f"readings at other locations than the car's outlet were left out: {places}"
    repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "location", message, len(others))
    left_out = set(others)
    return [reading for reading in readings if reading not in left_out]


def _bills(place: str, readings: list[Reading]) -> bool:
    """Whether the transaction's own meter is at this location, as some chargers label it."""
    register = [r.value for r in readings if r.quantity == "energy_wh" and r.location == place]
    ends = [r.value for r in readings if r.quantity == "energy_wh.ends"]
    if not register or len(ends) < 2:
        # An inlet may feed other outlets too, so it needs the proof.
        return bool(register) and place == "body"
    billed_wh, counted_wh = max(ends) - min(ends), max(register) - min(register)
    return abs(billed_wh - counted_wh) <= SAME_METER_WH + billed_wh / 10


def _add_phases(readings: list[Reading]) -> list[Reading]:
    """Totals in place of phases. Any reading that keeps its phase is a sign of an AC supply.

    A lone L1 is kept as the total, since some DC chargers label their output so.
    """
    phases: dict[str, set[str]] = defaultdict(set)
    for reading in readings:
        if reading.value or not reading.phase:
            phases[reading.quantity].add(reading.phase)
    is_single = set().union(*phases.values()) <= {"", "L1", "L1-N"}
    parts: dict[tuple[Stamp, str, str], dict[str, float]] = defaultdict(dict)
    found = []
    for reading in readings:
        given = phases[reading.quantity]
        if not reading.phase or (is_single and given == {reading.phase}):
            found.append(reading)
        elif "" not in given and _field(reading) in ("power_w", "energy_wh"):
            values = parts[reading.stamp, reading.quantity, reading.context]
            values[reading.phase] = reading.value
            if given and given <= values.keys():
                found.append(reading._replace(value=sum(values.values()), phase="all"))
        elif reading.value:
            found.append(reading._replace(quantity=OF_ONE_PHASE))
    return found


def _one_soc(readings: list[Reading]) -> list[Reading]:
    """`SoC` or `Display.PresentSOC`, whichever is sampled more: their scales may differ."""
    counts = Counter(r.quantity for r in readings if r.quantity in SOCS and r.value)
    best = max(SOCS, key=counts.__getitem__)
    # The same SoC is often labelled EV in one frame and left at the default in the next.
    of_car = {r.stamp for r in readings if r.quantity == best and r.location == "ev"}
    return [
        r._replace(quantity="soc") if r.quantity == best else r
        for r in readings
        if r.quantity not in SOCS
        or (r.quantity == best and (r.location == "ev" or r.stamp not in of_car))
    ]


def _one_context(readings: list[Reading], repairs: Repairs) -> list[Reading]:
    """Periodic and clock-aligned intervals each cover all the energy, so the fuller is taken."""
    counts = Counter((r.quantity, r.context) for r in readings if r.quantity.endswith("interval"))
    best: dict[str, str] = {}
    for quantity, context in sorted(
        counts, key=lambda key: (key[1] not in (PERIODIC, CLOCK_ALIGNED), -counts[key])
    ):
        best.setdefault(quantity, context)
    kept = [r for r in readings if best.get(r.quantity, r.context) == r.context]
    message = "interval energies came in several series, of which the fullest was used"
    repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "context", message, len(readings) - len(kept))
    return kept
