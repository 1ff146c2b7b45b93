"""A simulated car of 150 Ah that drives and then charges, for the readers' tests."""

import numpy as np
import pandas as pd

START_S = 1_741_082_400
RATING = ("--nominal-ah", "150", "--series-cells", "96")


def car(capacity_ah=150, series=96, step_s=20, start_s=START_S):
    time_s = np.arange(0, 6000, step_s)
    current_a = np.where(time_s < 3600, -0.6 + 0.3 * np.sin(time_s / 90), 0.8) * capacity_ah
    soc = 0.85 + np.cumsum(current_a) * step_s / 3600 / capacity_ah
    voltage_v = series * (3.4 + 0.7 * soc + 0.05 * current_a / capacity_ah)
    columns = {"current_a": current_a.round(1), "voltage_v": voltage_v.round(1)}
    return pd.DataFrame({"time_s": start_s + time_s, **columns, "soc": soc.round(2)})


CAR = car()
POWER_W = (CAR.current_a * CAR.voltage_v).round()
ENERGY_WH = (POWER_W.cumsum() * 20 / 3600).round()
PERCENT = (100 * CAR.soc).round()
DATES = pd.to_datetime(CAR.time_s, unit="s").dt.strftime("%Y-%m-%dT%H:%M:%SZ")


def csv(columns):
    return pd.DataFrame(columns).to_csv(index=False)


def assert_is_car(log, names=tuple(CAR)):
    assert set(log.columns) == set(names)
    for name in set(names) & set(CAR):
        np.testing.assert_allclose(log.columns[name], CAR[name], rtol=1e-12)


def messages(log):
    return "\n".join(warning.message for warning in log.warnings)
