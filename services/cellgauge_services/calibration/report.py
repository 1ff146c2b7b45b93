"""What a calibration reports: each method's errors on cases that its fit never saw."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cellgauge.v1 import common_pb2 as common
from cellgauge.v1.indicator_model_pb2 import INDICATOR_UNSPECIFIED, Indicator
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
    indicator: Indicator.ValueType = INDICATOR_UNSPECIFIED
    span: float = 0.0
    """These two are set where the report is on one indicator of a charge, for its rank."""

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

    def message(self) -> common.HeldOutError:
        fields = common.HeldOutError.DESCRIPTOR.fields_by_name
        return common.HeldOutError(**{name: getattr(self, name) for name in fields})


def write_held_out(reports: Iterable[HeldOut], response: Any) -> None:
    """Fill in a response's `held_out_errors`."""
    response.held_out_errors.extend(report.message() for report in reports)
