"""What has arrived of one transaction, and whether a frame can belong to it."""

from dataclasses import dataclass, field

from cellgauge.core.repairs import Repairs
from cellgauge.core.times import HOUR_S
from cellgauge.ocpp._choice import NEAR_CAR
from cellgauge.ocpp._clock import EARLIEST_S
from cellgauge.ocpp._readings import REGISTERS, SOCS, Reading, Stamp
from cellgauge.v1 import diagnostics_pb2 as codes

# Samples this far outside a transaction still belong to it, as chargers stamp them so.
STAMP_SLACK_S = 5.0
# The longest usual sampling interval. A charge that runs on is heard from within it.
RUN_ON_S = 900.0
# The fastest cars charge at 6C and 1 MW, so a faster step belongs to another charge.
FASTEST_SOC_PER_S, HIGHEST_POWER_W = 6 / HOUR_S, 1e6
# What rounding and a pause can add to one step of the SoC, and of the register.
SOC_SLACK, REGISTER_SLACK_WH = 0.02, 1000.0


@dataclass(eq=False)
class Record:
    """What has arrived of a transaction."""

    serial: int
    station: str
    id: str = ""
    # The ids that the charger changed to in mid-charge.
    later_ids: list[str] = field(default_factory=list)
    connector: str = ""
    vehicle_id: str = ""
    start_message: str = ""
    started: Stamp | None = None
    stopped: Stamp | None = None
    ended: bool = False
    # In order of arrival, without repeats.
    readings: dict[Reading, None] = field(default_factory=dict)
    # The latest reading of the "register" and of the "soc", and the latest of "any" kind.
    latest: dict[str, Reading] = field(default_factory=dict)
    repairs: Repairs = field(default_factory=Repairs)

    def add(self, readings: list[Reading], limit: int) -> int:
        """Keep the readings that are new, up to `limit` in all, and return their number."""
        new = [reading for reading in dict.fromkeys(readings) if reading not in self.readings]
        if readings and not new:
            message = "frames that were sent again were counted once"
            self.repairs.add(codes.WARNING_CODE_REPEATS_MERGED, "time_s", message)
        kept = new[: limit - len(self.readings)]
        message = f"readings after the transaction's first {limit:,} were left out"
        self.repairs.add(codes.WARNING_CODE_INPUT_SKIPPED, "time_s", message, len(new) - len(kept))
        self.readings.update(dict.fromkeys(kept))
        self.latest = latest_of([*self.latest.values(), *kept])
        return len(kept)

    def spans(self, readings: list[Reading]) -> bool:
        """Whether the readings' times allow them to be of this transaction."""
        stamps = [reading.stamp for reading in readings if reading.stamp.time_s >= EARLIEST_S]
        if not stamps:
            return not self.ended
        start, stop, last = self.started, self.stopped, max(stamps)
        if start and start.has_zone == last.has_zone and last.time_s < start.time_s - STAMP_SLACK_S:
            return False
        return not self.ended or (stop is not None and last.time_s <= stop.time_s + STAMP_SLACK_S)

    def is_over_before(self, readings: list[Reading]) -> bool:
        """Whether the readings show a charge going on after this transaction stopped."""
        new, register = latest_of(readings), self.latest.get("register")
        if not self.stopped or "any" not in new:
            return False
        stamp, stop = new["any"].stamp, self.stopped
        if stamp.has_zone != stop.has_zone or stamp.time_s <= stop.time_s + STAMP_SLACK_S:
            return False
        if stop.time_s < EARLIEST_S:
            return False
        return any(r.quantity in ("current_a", "power_w") and r.value > 0 for r in readings) or (
            register is not None
            and "register" in new
            and abs(new["register"].value - register.value) > REGISTER_SLACK_WH
        )

    def runs_on_in(self, readings: list[Reading], is_its_connector: bool) -> bool:
        """Whether readings under another id take up where this transaction's left off."""
        new = latest_of(readings)
        if self.ended or "any" not in new:
            return False
        if is_its_connector and all(r.quantity == "energy_wh.ends" for r in self.readings):
            # Nothing but the start has come, so there is only its time to go by.
            since_s = new["any"].stamp.time_s - self.started.time_s if self.started else -1.0
            return 0 <= since_s <= RUN_ON_S
        kinds = new.keys() & self.latest.keys() - {"any"}
        has_evidence = "register" in kinds or (is_its_connector and "soc" in kinds)
        return has_evidence and all(follows(self.latest[kind], new[kind]) for kind in kinds)


def latest_of(readings: list[Reading]) -> dict[str, Reading]:
    """The latest reading of the "register" and of the "soc", and the latest of "any" kind."""
    found = {}
    for reading in sorted(readings, key=lambda reading: reading.stamp):
        found["any"] = reading
        if reading.is_opening and len(found) > 1:
            continue
        if reading.quantity in SOCS and reading.value > 0:
            found["soc"] = reading
        elif reading.quantity in REGISTERS and reading.location in NEAR_CAR and not reading.phase:
            found["register"] = reading
    return found


def follows(earlier: Reading, later: Reading, within_s: float = RUN_ON_S) -> bool:
    """Whether one charge can lead from one reading of the SoC, or of the register, to the other."""
    step_s, step = later.stamp.time_s - earlier.stamp.time_s, later.value - earlier.value
    # A stop repeats the time of the last sample; two samples at one time are two chargers'.
    if not 0 <= step_s <= within_s or (step_s == 0 and later.quantity != "energy_wh.ends"):
        return False
    if later.quantity in SOCS:
        return -SOC_SLACK <= step <= SOC_SLACK + FASTEST_SOC_PER_S * step_s
    # meterStop is in whole Wh.
    return -1 < step <= REGISTER_SLACK_WH + HIGHEST_POWER_W * step_s / HOUR_S
