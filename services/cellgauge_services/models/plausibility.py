"""Stops a count that no battery of the stated size could give, and warns of a vague SOH."""

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError

# Assumed: a count outside these shares of its rating is declined. The nearest mistakes of unit are
# factors of 3.6 and 10, and cells in use lie well inside.
LOWEST_SHARE, HIGHEST_SHARE = 0.3, 1.5
HIGHEST_USUAL_SHARE = 1.15  # Assumed: new cells seldom have more, so more draws a warning.
WEAK_HALF_WIDTH = 0.1  # Assumed: a wider interval of SOH draws a warning.

CAPACITY = ("battery.nominal_capacity_ah", "Ah", "current_a is in amperes and time_s in seconds")
ENERGY = ("battery.nominal_energy_wh", "Wh", "energy_wh is in watt-hours and power_w in watts")


def check_against_rating(
    counted: float,
    rated: float | None,
    quantity: tuple[str, str, str],
    call: Call,
    may_be_worn: bool = False,
) -> None:
    """Decline a `CAPACITY` or an `ENERGY` that is far from its rating, if there is one.

    With `may_be_worn`, a result far below the rating only draws a warning.
    """
    if rated is None or LOWEST_SHARE * rated <= counted <= HIGHEST_USUAL_SHARE * rated:
        return
    field, unit, units = quantity
    problem = (
        f"the log gives {counted:.4g} {unit} against a rating of {rated:.4g} {unit}; check that "
        f"the rating is the whole battery's, and that {units}"
    )
    if counted > HIGHEST_SHARE * rated or not (counted > rated or may_be_worn):
        raise DeclinedError(field, problem, codes.ERROR_REASON_IMPLAUSIBLE_DATA)
    call.notes.warn(codes.WARNING_CODE_ASSUMPTION_MADE, field, problem)


def warn_if_weak(soh_half_width: float, notes: Notes) -> None:
    if soh_half_width > WEAK_HALF_WIDTH:
        message = (
            "This stretch says little about health. A longer one, or a steeper one, says more."
        )
        notes.warn(codes.WARNING_CODE_WEAK_EVIDENCE, "telemetry", message)
