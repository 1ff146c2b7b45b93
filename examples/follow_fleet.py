"""Follows a simulated fleet: charges, then a capacity history, its fade and the life left.

Start `cellgauge serve`, and run `python examples/follow_fleet.py`. To follow a real fleet, replace
`logged_charges` with a query of your own store.
"""

import argparse
import sys

import numpy as np
import simulate

import cellgauge

VAN = cellgauge.Battery(nominal_capacity_ah=simulate.VAN_AH, series_cell_count=simulate.VAN_SERIES)
# Assumed: part of the simulation.
TRUE_LIFE_DAYS = {"van-1": 1300, "van-2": 1700, "van-3": 2100, "van-4": 2600}
TODAY = 1080  # Assumed: part of the simulation.
WARRANTY = cellgauge.Age(days=5 * 365)  # Assumed: part of the simulation.


def logged_charges(name: str) -> list[simulate.Columns]:
    """One charge a month, each as columns of time, current, voltage, temperature and SOC."""
    life_days = TRUE_LIFE_DAYS[name]
    return [
        simulate.van_log(life_days, range(day, day + 1), seed=life_days + day, with_drives=False)
        for day in range(0, TODAY + 1, 30)
    ]


def capacity_history(client: cellgauge.Client, name: str) -> cellgauge.FadeHistory:
    """The services keep nothing, so a real backend would store each charge's sessions."""
    sessions = []
    for answer in client.batch_estimate_capacity(logged_charges(name), VAN):
        if isinstance(answer, cellgauge.CellgaugeError):
            print(f"{name}: a charge was passed over: {answer}", file=sys.stderr)
        else:
            sessions += answer.sessions
    return cellgauge.history_from_sessions(sessions, first_day_s=simulate.FIRST_DAY_S)


def summary(client: cellgauge.Client, name: str) -> str:
    history = capacity_history(client, name)
    fit = client.fit_fade(history, band_ages=[TODAY - 365, TODAY]).fits[0]
    year_ago, today = fit.band.soh
    life = client.predict_lifetime(history, VAN, end_of_life_soh=0.8, risk_ages=[WARRANTY])
    left = life.remaining_days
    value, lower, upper = np.array([left.value, left.lower, left.upper]) / 365
    true_years = (TRUE_LIFE_DAYS[name] - TODAY) / 365
    return (
        f"{name:7}{len(history.soh):7}{today:9.1%}{year_ago - today:11.1%}"
        f"{f'{value:.1f} ({lower:.1f} to {upper:.1f})':>21}{true_years:7.1f}"
        f"{life.risks[0].probability:15.0%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", help="default: $CELLGAUGE_SERVER, else 127.0.0.1:8080")
    with cellgauge.Client(parser.parse_args().server) as client:
        try:
            lines = [summary(client, name) for name in TRUE_LIFE_DAYS]
        except cellgauge.UnavailableError as error:
            sys.exit(str(error))
    print("Van    Charges   Health  Last year           Years left  Truth  Warranty risk")
    print("\n".join(lines))
    print("The vans are simulated, so the truth is known.")


if __name__ == "__main__":
    main()
