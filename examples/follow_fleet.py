"""Follows a simulated fleet as a backend would: a log at a time, with a record for each van.

Start `cellgauge serve`, and run `python examples/follow_fleet.py`. To follow a real fleet, replace
`new_log` with a query of your own store, and keep the records in a database.
"""

import argparse
import sys

import numpy as np
import simulate

import cellgauge
from cellgauge.v1.assessment_service_pb2 import AssessBatteryRequest, AssessBatteryResponse

VAN = cellgauge.Battery(nominal_capacity_ah=simulate.VAN_AH, series_cell_count=simulate.VAN_SERIES)
WARRANTY = cellgauge.Warranty(preset="WARRANTY_PRESET_EURO_7_VAN")
# Assumed: part of the simulation.
TRUE_LIFE_DAYS = {"van-1": 1300, "van-2": 1700, "van-3": 2100, "van-4": 2600}
TODAY, KM_A_DAY = 1080, 50  # Assumed: part of the simulation.


def new_log(name: str, day: int) -> cellgauge.Telemetry:
    """The day's charge: time, current, voltage, temperature and SOC."""
    life_days = TRUE_LIFE_DAYS[name]
    columns = simulate.van_log(life_days, range(day, day + 1), life_days + day, with_drives=False)
    return cellgauge.to_telemetry(columns)


def follow(client: cellgauge.Client) -> dict[str, AssessBatteryResponse]:
    """Each van's latest answer, which holds its record."""
    latest = {name: AssessBatteryResponse() for name in TRUE_LIFE_DAYS}
    for day in range(0, TODAY + 1, 30):
        requests = [
            AssessBatteryRequest(
                battery_id=name,
                telemetry=new_log(name, day),
                record=last.record if day else None,
                in_service_time_s=simulate.FIRST_DAY_S,
                odometer_km=KM_A_DAY * day,
                warranty=WARRANTY,
            )
            for name, last in latest.items()
        ]
        for name, answer in zip(latest, client.batch_assess_battery(requests, VAN), strict=True):
            if isinstance(answer, cellgauge.CellgaugeError):
                print(f"{name}: a log was passed over: {answer}", file=sys.stderr)
            else:
                latest[name] = answer
    return latest


def summary(name: str, answer: AssessBatteryResponse) -> str:
    left = answer.remaining_days
    value, lower, upper = np.array([left.value, left.lower, left.upper]) / 365
    true_years = (TRUE_LIFE_DAYS[name] - TODAY) / 365
    return (
        f"{name:7}{answer.soh.value:8.1%}{answer.soh_change_per_year.value:9.1%}"
        f"{f'{value:.1f} ({lower:.1f} to {upper:.1f})':>21}{true_years:7.1f}"
        f"{answer.warranty_risks[0].probability:15.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", help="default: $CELLGAUGE_SERVER, else 127.0.0.1:8080")
    with cellgauge.Client(parser.parse_args().server) as client:
        try:
            answers = follow(client)
        except cellgauge.UnavailableError as error:
            sys.exit(str(error))
    print("Van      Health   A year           Years left  Truth  Warranty risk")
    print("\n".join(summary(name, answer) for name, answer in answers.items()))
    print("The vans are simulated, so the truth is known.")


if __name__ == "__main__":
    main()
