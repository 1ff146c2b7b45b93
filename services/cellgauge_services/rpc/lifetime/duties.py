"""Reads the duties in the lifetime service's requests: a usage's, its changes, and the tests'."""

from collections.abc import Sequence

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import lifetime_service_pb2 as messages
from cellgauge.v1.fade_history_pb2 import SOH_BASIS_FIRST_CAPACITY
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError, LimitError
from cellgauge_services.methods.lifetime.ageing.calibration import MOST_TESTS, curve_of
from cellgauge_services.methods.lifetime.ageing.exposure import Exposure, exposure_of
from cellgauge_services.methods.lifetime.ageing.fit import Curve
from cellgauge_services.models.fade.history import each_usable
from cellgauge_services.models.fade.intake import read_history
from cellgauge_services.models.life.usage import Change, paces_of
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.duty import Duty, read_duty

MOST_WHAT_IFS = 10
# The range of each change, with an example.
AMOUNTS = {
    "max_soc": (0.2, 1.0, "a fraction, such as 0.8"),
    "parked_cooling_k": (-50.0, 50.0, "a difference in kelvin, such as 5"),
    "fast_charge_factor": (0.0, 1.0, "a fraction, such as 0.5"),
}


def read_usage_duty(usage: messages.Usage, call: Call) -> Duty | None:
    if "duty" not in usage:
        return None
    for field, _ in usage.ListFields():
        if field.name != "duty":
            raise InvalidInputError(
                f"usage.{field.name}", "cannot go with usage.duty; give one of them"
            )
    return read_duty(usage.duty, call, "usage.duty")


def read_changes(what_ifs: Sequence[messages.WhatIf], call: Call) -> list[Change]:
    if len(what_ifs) > MOST_WHAT_IFS:
        raise LimitError("what_ifs", f"may hold {MOST_WHAT_IFS} at most")
    return [_read_change(each, f"what_ifs[{index}]", call) for index, each in enumerate(what_ifs)]


def read_tests(
    tests: Sequence[messages.AgeingTest], pack: Pack, call: Call
) -> list[tuple[Exposure, Curve]]:
    """One that cannot be used is skipped, unless all are."""
    if not tests:
        raise InvalidInputError("tests", "is required", codes.ERROR_REASON_MISSING_FIELD)
    if len(tests) > MOST_TESTS:
        raise LimitError("tests", f"holds more than {MOST_TESTS}; send a fair sample")

    def read(index: int) -> tuple[Exposure, Curve]:
        outcome = call.attempt(_read_test, tests[index], f"tests[{index}]", pack, call)
        if isinstance(outcome, DeclinedError):
            raise outcome
        return outcome

    return each_usable(read, [test.history.id for test in tests], "tests", call)


def _read_change(what_if: messages.WhatIf, field: str, call: Call) -> Change:
    kind = what_if.WhichOneof("change")
    if kind is None:
        problem = f"needs one of {', '.join(AMOUNTS)} and duty"
        raise InvalidInputError(field, problem, codes.ERROR_REASON_MISSING_FIELD)
    if kind == "duty":
        return Change(kind, duty=read_duty(what_if.duty, call, f"{field}.duty"))
    amount, (lowest, highest, example) = getattr(what_if, kind), AMOUNTS[kind]
    if not lowest <= amount <= highest:
        raise InvalidInputError(
            f"{field}.{kind}", f"must lie from {lowest:g} to {highest:g}; give {example}"
        )
    return Change(kind, amount)


def _read_test(
    test: messages.AgeingTest, field: str, pack: Pack, call: Call
) -> tuple[Exposure, Curve]:
    duty = read_duty(test.duty, call, f"{field}.duty")
    if not duty.has_temperature:
        raise InvalidInputError(
            f"{field}.duty.temperature_c",
            "is required in a test; send the cell's temperature, or else the chamber's",
            codes.ERROR_REASON_MISSING_FIELD,
        )
    history = read_history(test.history, f"{field}.history", call, SOH_BASIS_FIRST_CAPACITY)
    return exposure_of(duty), curve_of(history, paces_of(duty, pack), call)
