"""A fleet's batteries as rows and sentences."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from statistics import median

from cellgauge.core.times import DAY_S
from cellgauge.v1 import assessment_service_pb2 as messages
from cellgauge.v1.bms_check_pb2 import BMS_DEPENDENCE_THIS_BATTERY
from cellgauge.v1.common_pb2 import Estimate
from cellgauge.v1.diagnostics_pb2 import Warning as WarningMessage
from cellgauge.v1.finding_pb2 import Finding
from cellgauge_cli.display import diagnosis, words
from cellgauge_cli.display.tables import Rows, without_empty_columns
from cellgauge_cli.display.verdict import event_sentence
from cellgauge_cli.display.words import DAYS_PER_YEAR, PERCENT, YEARS

ESTIMATES = (
    *("soh", "capacity_ah", "soh_change_per_year", "remaining_days", "energy_soh", "energy_wh"),
)
HIGH_RISK = 0.25  # A warranty claim this likely is worth a test of the battery.
# No vehicle is kept longer, so past it only the lower end is shown.
LONGEST_LIFE_DAYS = 30 * DAYS_PER_YEAR
CONCERNS = {
    messages.VERDICT_PAST_END_OF_LIFE: "past its end of life",
    messages.VERDICT_NEAR_END_OF_LIFE: "at or near its end of life",
    messages.VERDICT_RATING_IN_DOUBT: "its rating is in doubt",
}


@dataclass
class Row:
    """One battery. What is unknown is None."""

    id: str
    error: str = ""
    verdict: messages.Verdict.ValueType = messages.VERDICT_UNKNOWN
    soh: Estimate | None = None
    capacity_ah: Estimate | None = None
    soh_change_per_year: Estimate | None = None
    remaining_days: Estimate | None = None
    energy_soh: Estimate | None = None
    energy_wh: Estimate | None = None
    warranty_risk: float | None = None
    """The highest among the limits that are still in force."""
    warranty_expired: bool | None = None
    standing: float | None = None
    """The share of its peers whose health is lower."""
    peer_count: int | None = None
    age_years: float | None = None
    odometer_km: float | None = None
    equivalent_full_cycles: float | None = None
    relies_on_bms: bool | None = None
    bms_disagrees: bool = False
    last_measured_s: float | None = None
    last_logged_s: float | None = None
    """Both are Unix time, and None for a log without dates."""
    findings: list[Finding] = field(default_factory=list)
    forecast_soh: Estimate | None = None
    forecast_time_s: float | None = None
    """The health at the date or distance that was asked for, and when that is, in Unix time."""
    events: list[str] = field(default_factory=list)
    new_events: list[str] = field(default_factory=list)
    """Each with its day. The new ones are those that no earlier run has given."""
    history_days: list[float] = field(default_factory=list)
    history_soh: list[float] = field(default_factory=list)
    warnings: list[WarningMessage] = field(default_factory=list)

    @property
    def health(self) -> Estimate | None:
        return self.soh or self.energy_soh

    @property
    def concerns(self) -> list[str]:
        """Why it needs a look, if it does."""
        found = [CONCERNS[self.verdict]] if self.verdict in CONCERNS else []
        if (self.warranty_risk or 0) >= HIGH_RISK:
            found.append("at risk of a warranty claim")
        if self.bms_disagrees:
            found.append("its own gauge disagrees with the measurements")
        if self.findings:
            found.append(diagnosis.brief(self.findings))
        return found


def to_row(
    battery_id: str, answer: messages.AssessBatteryResponse, repairs: list[WarningMessage]
) -> Row:
    """The row keeps copies, since a part of a message keeps all of it in memory."""
    record, risks = answer.record, answer.warranty_risks
    row = Row(battery_id, verdict=answer.verdict, bms_disagrees=answer.bms_check.disagrees)
    for name in ESTIMATES:
        setattr(row, name, copy(getattr(answer, name)) if name in answer else None)
    row.warranty_risk = max((r.probability for r in risks if "probability" in r), default=None)
    if risks and (row.warranty_risk is not None or all(risk.expired for risk in risks)):
        row.warranty_expired = row.warranty_risk is None
    row.odometer_km = record.odometer_km if "odometer_km" in record else None
    row.equivalent_full_cycles = answer.use.equivalent_full_cycles or None
    if answer.bms_check.dependence:
        row.relies_on_bms = answer.bms_check.dependence == BMS_DEPENDENCE_THIS_BATTERY
    end_s = record.covered_spans[-1].end_time_s
    if words.Clock(end_s).has_dates:
        row.last_logged_s, row.last_measured_s = end_s, answer.health_time_s or None
    if "in_service_time_s" in record and end_s > record.in_service_time_s:
        row.age_years = (end_s - record.in_service_time_s) / DAY_S / DAYS_PER_YEAR
    clock = words.Clock(record.covered_spans[0].start_time_s)
    row.events = [event_sentence(event, clock) for event in answer.events]
    row.new_events = [event_sentence(event, clock) for event in answer.events if event.is_new]
    for forecast in (each for each in answer.health_forecasts if "soh" in each):
        row.forecast_soh = copy(forecast.soh)
        row.forecast_time_s = forecast.time_s if row.last_logged_s else None
    row.history_days, row.history_soh = list(answer.history.days), list(answer.history.soh)
    row.findings = list(map(copy, answer.findings))
    row.warnings = [*repairs, *map(copy, answer.warnings)]
    return row


def overview(rows: Sequence[Row]) -> list[str]:
    healths = [row.health.value * 100 for row in rows if row.health]
    sentences = [f"{batteries(len(rows))}, {len(healths):,} with a known health."]
    if len(healths) > 1:
        sentences.append(
            f"It runs from {min(healths):.0f} to {max(healths):.0f} %, "
            f"and the median is {median(healths):.0f} %."
        )
    if healths:
        flagged = sum(bool(row.concerns) for row in rows)
        sentences.append(f"{flagged or 'None'} need{'s' * (flagged < 2)} a look.")
    return sentences


def batteries(count: int) -> str:
    return f"{count:,} {'battery' if count == 1 else 'batteries'}"


def table(rows: Sequence[Row]) -> Rows:
    found = [["Battery", "Health", "Capacity", "Life left", "Warranty risk", "Forecast"]]
    for row in rows:
        health = words.phrase(row.health, PERCENT) if row.health else ""
        found.append([row.id, health, size(row), life_left(row), risk(row), forecast(row)])
    return without_empty_columns(found)


def size(row: Row) -> str:
    if row.capacity_ah:
        return words.amount(row.capacity_ah.value, words.AMPERE_HOURS)
    energy_wh = row.energy_wh.value if row.energy_wh else 0
    return words.amount(energy_wh, words.unit_for("energy_wh", energy_wh)) * bool(energy_wh)


def life_left(row: Row) -> str:
    if row.remaining_days is None:
        return ""
    if row.remaining_days.upper > LONGEST_LIFE_DAYS:
        return f"at least {words.amount(row.remaining_days.lower, YEARS)}"
    return words.phrase(row.remaining_days, YEARS) if row.remaining_days.upper else "none"


def forecast(row: Row) -> str:
    return words.phrase(row.forecast_soh, PERCENT) if row.forecast_soh else ""


def news(rows: Sequence[Row]) -> list[str]:
    return [f"{row.id}, {event}" for row in rows for event in row.new_events]


def risk(row: Row) -> str:
    if row.warranty_risk is None:
        return "expired" * bool(row.warranty_expired)
    return words.chance(row.warranty_risk)
