"""Checks `FadeHistory` messages and turns them into arrays."""

from collections.abc import Sequence

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fade_history_pb2 as messages
from cellgauge_services.core.arrays import Floats, floats
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import DeclinedError, InvalidInputError
from cellgauge_services.models.fade.history import (
    AGE_DECIMALS,
    AXES,
    HIGHEST_C_RATE,
    HIGHEST_SOH,
    Axis,
    Basis,
    History,
    distinct_ages,
    each_usable,
)

LARGEST_SHARED_ERROR = 0.5


def read_history(
    message: messages.FadeHistory, field: str, call: Call, basis: Basis, position: int = 0
) -> History:
    """`basis` stands in if the message states none."""
    call.count_samples(field, len(message.soh))
    if not message.soh:
        raise InvalidInputError(f"{field}.soh", "is required", codes.ERROR_REASON_MISSING_FIELD)
    soh = floats(message.soh)
    _check_labels(message, field)
    history = History(
        id=message.id or str(position + 1),
        field=field,
        ages=_read_ages(message, field, call),
        soh=soh,
        c_rate=_read_c_rate(message, field),
        rows=np.arange(len(soh)),
        basis=message.soh_basis or basis,
        shared_error=message.shared_soh_error,
    )
    return _without_gaps(history, call)


def read_histories(
    histories: Sequence[messages.FadeHistory], call: Call, basis: Basis
) -> list[History]:
    """Several histories on one basis. One that is too short is skipped, unless all are."""
    if not histories:
        raise InvalidInputError("histories", "is required", codes.ERROR_REASON_MISSING_FIELD)
    stated = {message.soh_basis for message in histories} - {messages.SOH_BASIS_UNSPECIFIED}
    if len(stated) > 1:
        raise InvalidInputError("histories", "differ in soh_basis; put them all on one basis")
    if stated:
        basis = stated.pop()
    else:
        call.notes.default("histories.soh_basis", messages.SohBasis.Name(basis))

    def read(position: int) -> History:
        message, field = histories[position], f"histories[{position}]"
        if not message.soh and len(histories) > 1:
            raise DeclinedError(field, "is empty")
        history = read_history(message, field, call, basis, position)
        history.require_points(next(iter(history.ages)))
        return history

    return each_usable(read, [message.id for message in histories], "histories", call)


def _check_labels(message: messages.FadeHistory, field: str) -> None:
    if message.soh_basis not in messages.SohBasis.values():
        raise InvalidInputError(f"{field}.soh_basis", "is not a value of SohBasis")
    if not 0 <= message.shared_soh_error <= LARGEST_SHARED_ERROR:
        raise InvalidInputError(
            f"{field}.shared_soh_error", f"must be a fraction from 0 to {LARGEST_SHARED_ERROR}"
        )


def _column(message: messages.FadeHistory, name: str, field: str) -> Floats:
    column = floats(getattr(message, name))
    if len(column) not in (0, len(message.soh)):
        raise InvalidInputError(
            f"{field}.{name}",
            f"has {len(column)} values and soh has {len(message.soh)}; make them equally long",
            codes.ERROR_REASON_LENGTH_MISMATCH,
        )
    return column


def _read_ages(message: messages.FadeHistory, field: str, call: Call) -> dict[Axis, Floats]:
    ages = {}
    for axis in AXES:
        column = _column(message, axis.name, field)
        rows = np.flatnonzero(~np.isnan(column))
        if not len(rows):
            continue
        known, path = column[rows], f"{field}.{axis.name}"
        if known.min() < 0 or known.max() > axis.greatest:
            raise InvalidInputError(
                path, f"must lie from 0 to {axis.greatest:g}; count from the battery's first day"
            )
        if len(back := np.flatnonzero(np.diff(known) < 0)):
            raise InvalidInputError(
                path, f"runs backwards at position {rows[back[0] + 1]}; send the oldest point first"
            )
        ages[axis] = column.round(AGE_DECIMALS)
    if not ages:
        raise InvalidInputError(
            field,
            "has no age; give cycles, days or throughput_ah",
            codes.ERROR_REASON_MISSING_FIELD,
        )
    distinct = {axis: distinct_ages(column[~np.isnan(column)]) for axis, column in ages.items()}
    known_count = {axis: np.count_nonzero(~np.isnan(column)) for axis, column in ages.items()}
    for axis in list(ages):
        stuck = distinct[axis] == 1 < max(distinct.values())
        sparse = 2 * known_count[axis] < max(known_count.values())
        if (stuck or sparse) and len(ages) > 1:
            text = "This age is mostly missing or never changes, and was left out."
            call.notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, f"{field}.{axis.name}", text)
            del ages[axis]
    return ages


def _read_c_rate(message: messages.FadeHistory, field: str) -> Floats:
    c_rate = _column(message, "discharge_c_rate", field)
    if np.isnan(c_rate).all():
        return np.ones(len(message.soh))
    if ((c_rate < 1 / HIGHEST_C_RATE**2) | (c_rate > HIGHEST_C_RATE)).any():
        raise InvalidInputError(
            f"{field}.discharge_c_rate", f"must lie above 0, up to {HIGHEST_C_RATE:g}"
        )
    return c_rate


def _without_gaps(history: History, call: Call) -> History:
    soh, field = history.soh, f"{history.field}.soh"
    if 2 * np.count_nonzero(soh > HIGHEST_SOH) > np.count_nonzero(soh > 0):
        raise InvalidInputError(
            field,
            "must be a fraction, such as 0.93; divide percent by 100, or Ah by the capacity",
            codes.ERROR_REASON_WRONG_UNIT,
        )
    missing = np.isnan([soh, history.c_rate, *history.ages.values()]).any(axis=0)
    markers = ~missing & ((soh <= 0) | (soh > HIGHEST_SOH))
    for dropped, code, text in (
        (missing, codes.WARNING_CODE_MISSING_DROPPED, "Points with a missing value"),
        (markers, codes.WARNING_CODE_MARKERS_DROPPED, "States of health that no battery has"),
    ):
        if dropped.any():
            call.notes.warn(code, field, f"{text} were left out.", int(dropped.sum()))
    if (missing | markers).all():
        raise DeclinedError(field, f"has no value above 0 and up to {HIGHEST_SOH}; send fractions")
    return history.take(~(missing | markers))
