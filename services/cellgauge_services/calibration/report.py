"""What a calibration reports: each method's errors on cases that its fit never saw."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge_services.core.arrays import Floats


class HeldOut(NamedTuple):
    """As the `HeldOutError` message (Oyarbide et al. 2020, Eqs. 5 and 6)."""

    method: common.Method.ValueType
    quantity: str
    mean_absolute_error: float
    max_absolute_error: float
    case_count: int
    holdout: common.Holdout.ValueType
    cases: str = ""

    @classmethod
    def of(
        cls,
        method: common.Method.ValueType,
        quantity: str,
        errors: Floats,
        holdout: common.Holdout.ValueType,
        cases: str = "",
    ) -> "HeldOut":
        """From the error of each case, of which there is at least one."""
        sizes = np.abs(errors)
        mean, largest = float(sizes.mean()), float(sizes.max())
        return cls(method, quantity, mean, largest, sizes.size, holdout, cases)


def write_held_out(reports: Iterable[HeldOut], response: Any) -> None:
    """Fill in a response's `held_out_errors`."""
    for report in reports:
        response.held_out_errors.add(**report._asdict())
