"""Learns a profile from the summaries of a fleet's logs, and tries it on what a fit never saw."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import fleet_model_pb2 as messages
from cellgauge.v1.common_pb2 import METHOD_FLEET_CHARGE
from cellgauge.v1.profile_pb2 import Profile
from cellgauge_services.calibration.report import HeldOut
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Call, Notes
from cellgauge_services.core.errors import DeclinedError, InvalidProfileError, quoted
from cellgauge_services.core.intervals import Z90, student_t90
from cellgauge_services.methods.fleet import consensus, model
from cellgauge_services.methods.fleet.consensus import FEWEST_CHARGES, Consensus, folds_of
from cellgauge_services.methods.fleet.excerpts import fit_circuit
from cellgauge_services.methods.fleet.fit import Charge, fit_surface
from cellgauge_services.methods.fleet.keeping import add_summaries
from cellgauge_services.methods.fleet.labels import Labelled, label, rescaled_soc
from cellgauge_services.methods.fleet.points import RATE, TEMPERATURE
from cellgauge_services.methods.fleet.rested_curve import check_enough, fit_rested
from cellgauge_services.methods.fleet.summaries import LEAST_SOC_GAIN
from cellgauge_services.methods.fleet.surface import SIZE

# Each held-out charge is tried whole, and then in these parts.
PARTS = ((0.0, 1.0), (0.0, 0.65), (0.2, 0.8), (0.35, 1.0))
LARGEST_FACTOR = 100.0


class Standing(NamedTuple):
    """As the `FleetBatteryResult` message."""

    charge_count: int
    capacity_error: float | None
    outvoted: bool


def calibrate(
    added: Sequence[messages.BatterySummary], profile: Profile, call: Call
) -> tuple[list[HeldOut], dict[str, Standing]]:
    """Add to the profile's summaries, and fit its sections afresh to all of them."""
    if profile.HasField("fleet") and not profile.fleet_summaries.batteries:
        message = "The profile keeps no summaries of earlier logs, so only these were learned from."
        call.notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, "battery.profile.fleet", message)
    profile.fleet_summaries.CopyFrom(add_summaries(profile.fleet_summaries, added, call.notes))
    summaries = profile.fleet_summaries.batteries
    batteries = _labelled(summaries, call.notes)
    try:
        agreed = consensus.agree(batteries, call)
        reports = _fit_charges(agreed, profile, call)
        reports += _fit_other_sections(summaries, agreed, profile, call)
        model.load(profile)
    except (InvalidProfileError, np.linalg.LinAlgError):
        raise DeclinedError(
            "batteries",
            "fit no charging curve; check that they are of one type, and their units",
            codes.ERROR_REASON_IMPLAUSIBLE_DATA,
        ) from None
    standings = {
        name: Standing(len(own.charges), agreed.errors.get(name), name not in agreed.batteries)
        for name, own in batteries.items()
    }
    _warn(standings, agreed, call.notes)
    return reports, standings


def _labelled(summaries: Sequence[messages.BatterySummary], notes: Notes) -> dict[str, Labelled]:
    batteries = {}
    for summary in summaries:
        own, name = label(summary), quoted(summary.id)
        if own.charges:
            batteries[summary.id] = own
        else:
            message = f"Battery {name} has no soc, and no known capacity to stand in for it."
            notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, "batteries.telemetry.soc", message)
        measured = messages.FLEET_SCALE_MEASURED_CAPACITIES
        if own.scale != measured and any(c.source == measured for c in summary.capacities):
            message = f"No measured capacity of battery {name} lies within 30 days of a charge."
            notes.warn(codes.WARNING_CODE_INPUT_SKIPPED, "batteries.measured_capacities", message)
    if (count := len(consensus.charges_of(batteries))) < FEWEST_CHARGES:
        raise DeclinedError(
            "batteries",
            f"hold {count} usable charges, and {FEWEST_CHARGES} are needed; send more that gain "
            f"{LEAST_SOC_GAIN * 100:.0f} points of reported soc, or that taper to full in a "
            "battery with measured_capacities",
        )
    return batteries


def _fit_charges(agreed: Consensus, profile: Profile, call: Call) -> list[HeldOut]:
    charges = consensus.charges_of(agreed.batteries)
    surface, trials = fit_surface(charges, call), consensus.held_out(charges, PARTS, call)
    section = profile.fleet
    section.Clear()
    section.scale, section.scale_error = agreed.scale, agreed.scale_error
    section.battery_count = len(agreed.batteries)
    section.soh_range.min, section.soh_range.max = surface.lowest_soh, surface.highest_soh
    fitted, rates = section.charge, [charge.points[:, RATE].mean() for charge in charges]
    fitted.c_rate_range.min, fitted.c_rate_range.max = min(rates), max(rates)
    if np.isfinite(surface.usual_c):
        every_c = np.concatenate([charge.points[:, TEMPERATURE] for charge in charges])
        span_c = section.temperature_range_c
        span_c.min, span_c.max = np.nanquantile(every_c, [0.01, 0.99])
        fitted.usual_temperature_c = surface.usual_c
    fitted.coefficients.extend(surface.coefficients.ravel())
    fitted.covariance.extend(surface.covariance[np.tril_indices(SIZE)])
    fitted.noise_v = surface.noise_v
    log_soh, log_soh_sd, soc, soc_sd, misfit = np.moveaxis(trials, -1, 0)
    fitted.interval_factor = _factor(log_soh / log_soh_sd)
    # Each charge's own SOC is a little off, which is no error of the method's.
    fitted.soc_interval_factor = _factor(soc / np.hypot(soc_sd, model.SOC_ERROR / Z90))
    fitted.usual_misfit = np.clip(np.quantile(misfit, 0.95), 1, LARGEST_FACTOR)
    return _reports(charges, np.expm1(log_soh), soc)


def _factor(deviations: Floats) -> float:
    """By how much an interval must widen to hold 90 % of errors, given by part and charge."""
    few = student_t90(deviations.shape[1] - 1) / Z90
    return float(np.clip(few * np.quantile(np.abs(deviations), 0.9) / Z90, 1, LARGEST_FACTOR))


def _reports(charges: Sequence[Charge], shares: Floats, soc: Floats) -> list[HeldOut]:
    folds = folds_of([charge.battery for charge in charges])
    soh = shares * [charge.soh for charge in charges]
    return [
        folds.report(METHOD_FLEET_CHARGE, quantity, errors[rows])._replace(cases=cases)
        for quantity, errors in (("soh", soh), ("soc", soc))
        for cases, rows in (("whole charges", slice(1)), ("two thirds of each", slice(1, None)))
    ]


def _fit_other_sections(
    summaries: Sequence[messages.BatterySummary], agreed: Consensus, profile: Profile, call: Call
) -> list[HeldOut]:
    """The rested curve and the circuit, each where the logs allow. A lab's circuit is kept."""
    factors = {name: own.factor for name, own in agreed.batteries.items() if own.factor}
    fits = {"fleet.rested": _fit_rests}
    if not profile.HasField("circuit") or profile.circuit.fleet_scale_error:
        profile.ClearField("circuit")
        fits["circuit"] = fit_circuit
    reports = []
    for name, fit in fits.items():
        found = call.attempt(fit, summaries, factors, profile, call)
        if isinstance(found, DeclinedError):
            call.notes.warn_unset(f"profile.{name}", found)
        else:
            reports += found
    return reports


def _fit_rests(
    batteries: Sequence[messages.BatterySummary],
    factors: Mapping[str, float],
    profile: Profile,
    call: Call,
) -> list[HeldOut]:
    rests = [(b.id, rest) for b in batteries if b.id in factors for rest in b.rests]
    soc = np.array([rescaled_soc(rest.soc, factors[name]) for name, rest in rests]).clip(0, 1)
    check_enough(soc)
    voltage_v, names = np.array([rest.voltage_v for _, rest in rests]), [name for name, _ in rests]
    return [fit_rested(soc, voltage_v, folds_of(names), profile.fleet.rested)]


def _warn(standings: dict[str, Standing], agreed: Consensus, notes: Notes) -> None:
    if outvoted := [name for name, standing in standings.items() if standing.outvoted]:
        message = (
            f"Left out, as the SOC or the voltage is unlike the other batteries': "
            f"{', '.join(map(quoted, outvoted[:5]))}{' and more' * (len(outvoted) > 5)}."
        )
        notes.warn(codes.WARNING_CODE_BATTERY_OUTVOTED, "batteries", message, len(outvoted))
    if agreed.scale == messages.FLEET_SCALE_REPORTED_SOC:
        message = (
            "The scale is the SOC that the batteries report, so a bias that they share is in every "
            "estimate. A measured capacity or a full cycle would remove it."
        )
        notes.warn(codes.WARNING_CODE_RELIES_ON_REPORTED_SOC, "batteries", message)
    if len(agreed.batteries) < consensus.FEWEST_VOTERS:
        message = (
            f"With fewer than {consensus.FEWEST_VOTERS} batteries a wrong BMS cannot be outvoted, "
            "and little is seen of how batteries differ. Add more."
        )
        notes.warn(codes.WARNING_CODE_FEW_CELLS, "batteries", message)
        apart = max(abs(agreed.errors.get(name, 0.0)) for name in agreed.batteries)
        if len(agreed.batteries) > 1 and apart > consensus.LEAST_FAULT[consensus.LOG_SOH]:
            message = f"The two batteries differ by {apart:.0%} in scale, so intervals are wider."
            notes.warn(codes.WARNING_CODE_ESTIMATES_DISAGREE, "batteries", message)
