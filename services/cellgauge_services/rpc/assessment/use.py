"""Writes a record's totals as the use that a caller reads."""

from collections.abc import Iterable, Iterator

from cellgauge.v1.assessment_service_pb2 import AssessBatteryResponse, LoggedUse, TimeInBand
from cellgauge.v1.battery_record_pb2 import BatteryRecord, UseTotals
from cellgauge.v1.common_pb2 import Range
from cellgauge_services.assessment.record.health import start_s
from cellgauge_services.assessment.record.use import SOC_EDGES, TEMPERATURE_EDGES_C
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import Interval


def write_use(
    record: BatteryRecord, capacity_ah: Interval | None, response: AssessBatteryResponse
) -> None:
    if not record.covered_spans:
        return
    response.use.start_time_s = start_s(record)
    response.use.end_time_s = record.covered_spans[-1].end_time_s
    write_totals(record, record.use_totals, capacity_ah, response.use)
    for old in record.replaced_batteries:
        use = response.replaced_battery_uses.add(
            start_time_s=old.start_time_s, end_time_s=old.end_time_s
        )
        write_totals(record, old.use_totals, capacity_ah, use)


def write_totals(
    record: BatteryRecord, totals: UseTotals, capacity_ah: Interval | None, use: LoggedUse
) -> None:
    cycle_ah = record.nominal_capacity_ah or (capacity_ah.value if capacity_ah else 0.0)
    moved_soc = totals.soc_moved_without_current
    if totals.throughput_ah:
        use.throughput_ah = totals.throughput_ah
        moved_soc = moved_soc + totals.throughput_ah / cycle_ah if cycle_ah else 0.0
    if moved_soc:
        use.equivalent_full_cycles = moved_soc / 2
    if totals.energy_in_wh or totals.energy_out_wh:
        use.energy_in_wh, use.energy_out_wh = totals.energy_in_wh, totals.energy_out_wh
    if totals.charged_ah:
        use.fast_charge_share = min(totals.fast_charged_ah / totals.charged_ah, 1.0)
    use.time_by_soc.extend(_bands(SOC_EDGES, totals.seconds_by_soc))
    use.time_by_temperature_c.extend(_bands(TEMPERATURE_EDGES_C, totals.seconds_by_temperature))


def _bands(edges: Floats, seconds: Iterable[float]) -> Iterator[TimeInBand]:
    for low, high, duration_s in zip(edges, edges[1:], seconds, strict=False):
        if duration_s:
            yield TimeInBand(band=Range(min=low, max=high), duration_s=duration_s)
