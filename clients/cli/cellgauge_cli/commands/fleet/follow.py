"""Adds one battery's new rows to its record, and answers from the record."""

import argparse
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from cellgauge import Battery, CellgaugeError, Client, LimitExceededError, load_record, save_record
from cellgauge.errors import invalid
from cellgauge.io import LogFile
from cellgauge.long_logs import FEWEST_SAMPLES
from cellgauge.v1 import assessment_service_pb2 as messages
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1.battery_record_pb2 import BatteryRecord
from cellgauge_cli.commands.calling import battery_with_profile, with_option
from cellgauge_cli.commands.fleet import EURO_7_CAR, records
from cellgauge_cli.commands.fleet.facts import Facts, from_options
from cellgauge_cli.commands.fleet.logs import LogReader, take
from cellgauge_cli.commands.fleet.spool import Part
from cellgauge_cli.commands.reading import options_from
from cellgauge_cli.display.fleet import Row, to_row

Response = messages.AssessBatteryResponse

RATINGS = ("nominal_capacity_ah", "nominal_energy_wh", "series_cell_count")
OPTIONS = {
    "in_service_time_s": "--in-service-date",
    "odometer_km": "--odometer-km",
    "warranty": "--warranty",
    "record": "--records",
}
# Failures of the server or of the way to it, which no other battery would escape.
FATAL_CODES = (
    *("UNAVAILABLE", "UNIMPLEMENTED", "DEADLINE_EXCEEDED", "UNAUTHENTICATED"),
    *("PERMISSION_DENIED", "RESOURCE_EXHAUSTED", "CANCELLED"),
)
FATAL_FIELDS = ("warranty", "end_of_life_soh")


@dataclass(frozen=True)
class Job:
    battery_id: str
    # Its row of the table of vehicles, or why that cannot be read.
    listed: Facts | str


class Follower:
    def __init__(self, client: Client, arguments: argparse.Namespace) -> None:
        self._client, self._arguments = client, arguments
        self._options, self._defaults = options_from(arguments), from_options(arguments)
        self._with_profile = cache(battery_with_profile)
        self._warranty = messages.Warranty(
            limits=[limit for limit in arguments.warranty if limit != EURO_7_CAR]
        )
        if EURO_7_CAR in arguments.warranty:
            self._warranty.preset = messages.WARRANTY_PRESET_EURO_7_CAR

    def follow(self, job: Job, parts: Iterable[Part]) -> Row:
        """If the new rows are at fault, the record stands, and the row shows it with the error."""
        try:
            return self._update(job, parts)
        except CellgaugeError as error:
            problem = _describe(error)
        try:
            row = self._update(job, ())
        except CellgaugeError as error:
            _describe(error)
            row = Row(job.battery_id)
        row.error = problem
        return row

    def _update(self, job: Job, parts: Iterable[Part]) -> Row:
        """The row comes from the record alone, so it is the same when the logs are sent again."""
        if isinstance(job.listed, str):
            raise CellgaugeError(job.listed)
        folder = self._arguments.records
        path = folder / records.file_name(job.battery_id) if folder else None
        kept = load_record(path) if path and path.exists() else BatteryRecord()
        record, reader, last = kept, LogReader(self._options), None
        for last in reader.read(parts):
            record = self._add(last, self._defaults | reader.facts | job.listed, record, job)
        # An option is no news of a battery that has no new log, so its record comes first.
        defaults = {
            name: value
            for name, value in self._defaults.items()
            if last or name == "profile" or name not in record
        }
        facts = defaults | reader.facts | job.listed
        if not record.covered_spans:
            raise CellgaugeError(self._why_no_health(last, facts))
        answer = self._client.assess_battery(
            None,
            self._battery(facts),
            record=record,
            battery_id=job.battery_id,
            in_service_time_s=facts.get("in_service_time_s"),
            odometer_km=facts.get("odometer_km"),
            warranty=self._warranty,
            end_of_life_soh=self._arguments.end_of_life_soh,
        )
        if path and answer.record != kept:
            save_record(answer.record, path)
        row = to_row(job.battery_id, answer, reader.repairs.warnings())
        if not (row.capacity_ah or row.energy_wh):
            row.error = self._why_no_health(last, facts)
        return row

    def _battery(self, facts: Facts) -> Battery:
        battery = Battery(**{name: facts[name] for name in RATINGS if name in facts})
        try:
            battery.MergeFrom(self._with_profile(facts.get("profile")))
        except OSError as error:
            raise invalid("battery.profile", f"{error.filename}: {error.strerror}") from None
        return battery

    def _add(self, log: LogFile, facts: Facts, record: BatteryRecord, job: Job) -> BatteryRecord:
        """A log past the server's limits goes in halves. The record carries a session across."""
        try:
            return self._client.assess_battery(
                log,
                self._battery(facts),
                record=record,
                battery_id=job.battery_id,
                odometer_km=facts.get("odometer_km"),
            ).record
        except LimitExceededError:
            if (rows := len(log.columns["time_s"])) < FEWEST_SAMPLES:
                raise
        for half in (slice(rows // 2), slice(rows // 2, None)):
            record = self._add(take(log, half), facts, record, job)
        return record

    def _why_no_health(self, log: LogFile | None, facts: Facts) -> str:
        """A record keeps no reasons, so the log is asked about by itself."""
        if log is None:
            return "no log has told its capacity"
        try:
            warnings = self._client.assess_battery(log, self._battery(facts)).warnings
        except LimitExceededError:
            return "no log has told its capacity"
        skipped = [w for w in warnings if w.code == codes.WARNING_CODE_INPUT_SKIPPED]
        reasons = [w for w in skipped if w.field == "telemetry"]
        reasons += [w for w in warnings if w.field == "capacity_ah"]
        return reasons[0].message if reasons else "no log has told its capacity"


def _describe(error: CellgaugeError) -> str:
    """One battery's failure in words. A failure that would be every battery's is raised."""
    is_fatal = error.code in FATAL_CODES and not isinstance(error, LimitExceededError)
    if is_fatal or error.field.startswith(FATAL_FIELDS):
        raise error
    return with_option(error, OPTIONS)
