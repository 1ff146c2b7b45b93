"""Weighs every set of faults for each cell against its being sound, and sizes the likeliest."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from cellgauge.core.times import DAY_S
from cellgauge.v1 import finding_pb2 as kinds
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.intervals import MAD_TO_DEVIATION, Z90, Interval
from cellgauge_services.methods.cell_deviation import finding as found
from cellgauge_services.methods.cell_deviation.finding import Diagnosis, Finding, Kind
from cellgauge_services.methods.cell_deviation.regression import (
    DRIFT,
    EXCESS,
    FAULTY_SPREAD,
    LAG,
    OFFSET,
    PROBES,
    SHORTFALL,
    SOUND_OFFSET_V,
    Posterior,
    Sums,
    posterior,
)

KINDS = (
    found.LOW_CHARGE,
    found.LOW_CAPACITY,
    found.HIGH_RESISTANCE,
    found.SENSOR_FAULT,
    found.SELF_DISCHARGE,
)
"""The fault that each cause is, in the order of the causes."""

# Assumed: each cause's standard deviation in a sound pack is the pack's own, within these two. In a
# wider pack, it is a cell's peers that decide.
SOUND_SPREAD = np.array([0.007, 0.014, 0.04, SOUND_OFFSET_V, 0.003])
WIDEST_SPREAD = np.array([0.009, 0.02, 0.12, SOUND_OFFSET_V, 0.004])
SPREAD_OFFSET_V = 0.006  # Between the lowest and the highest of many channels.
# Assumed: a fault is reported from a size worth a repair, and from so many sound deviations.
SMALLEST_FAULT = np.array([0.03, 0.06, 0.2, 0.015, 0.02])
FAULT_DEVIATIONS = 4.0
# Assumed: the sizes in a cell that lies apart, whose gap may be part lag and part lack of capacity.
SMALLEST_IF_APART = SMALLEST_FAULT / np.array([3, 3, 1, 1, 1])
# Chosen on simulated sound packs, for under one false alarm in a hundred.
FAULT_ODDS = 2e-4
# Assumed: the prior odds of one more fault, and a factor for each cause. Lower odds name it less.
FURTHER_FAULT_ODDS = 0.01
ODDS_FACTORS = np.array([1, 1, 1, 0.03, 1])  # A channel that is only offset is rare.
# Assumed: the chance from which another kind is named as possible, and the log odds from which a
# fault is said to have grown. In a shorter log, time cannot be told from SOC, and none has grown.
POSSIBLE_CHANCE, GROWTH_LOG_ODDS, SHORTEST_DAYS = 0.1, math.log(200), 2.0


class Span(NamedTuple):
    start_s: float
    length_s: float

    @property
    def shows_growth(self) -> bool:
        return self.length_s >= SHORTEST_DAYS * DAY_S


class Judgement(NamedTuple):
    sizes: Floats
    """By cell and cause, under the cell's likeliest faults."""
    findings: list[Finding]
    """Of one cell each, and not yet held against its peers."""
    checked: list[Kind]
    least: Floats
    """The smallest size of each cause that counts in this pack."""
    apart: list[Finding]
    """The likeliest faults of the cells that lie apart, given that they have some."""


def judge(sums: Sums, span: Span, scale_error: float, apart: list[int]) -> Judgement:
    """`scale_error` is the 90 % error of the curve's slope, as a share of it."""
    count = len(sums.squares) - len(PROBES)
    widths = np.r_[FAULTY_SPREAD[:OFFSET], SOUND_SPREAD[OFFSET], FAULTY_SPREAD[DRIFT]]
    loose = posterior(sums.of(slice(count)), widths)
    spread = MAD_TO_DEVIATION * np.median(np.abs(loose.mean), axis=0)
    sound = np.clip(spread, SOUND_SPREAD, WIDEST_SPREAD)
    faults = np.array(list(product((False, True), repeat=len(KINDS))))
    priors = [np.where(np.r_[each[:DRIFT], False], FAULTY_SPREAD, sound) for each in faults[::2]]
    fits = [posterior(sums, prior) for prior in priors]
    grown = [_log_sum(_by_ramp(fit, sums)) - (0 if span.shows_growth else np.inf) for fit in fits]
    evidence = np.stack(([fit.log_evidence for fit in fits], grown), axis=1).reshape(
        len(faults), -1
    )
    odds = faults @ np.log(FURTHER_FAULT_ODDS * ODDS_FACTORS)
    odds += faults.any(axis=1) * math.log(FAULT_ODDS / FURTHER_FAULT_ODDS)
    chances = np.exp(evidence.T + odds - _log_sum(evidence.T + odds)[:, None])

    def explain(cell: int, best: int, smallest: Floats) -> tuple[Floats, list[Finding]]:
        chance, own = chances[cell], sums.of(slice(cell, cell + 1))
        is_possible = chance @ faults > POSSIBLE_CHANCE * chance[1:].sum()
        is_possible[DRIFT] |= faults[best, LAG] and not span.shows_growth
        others = tuple(KINDS[cause] for cause in np.flatnonzero(is_possible & ~faults[best]))
        size, each = _sized(own, priors[best // 2], faults[best], span, scale_error, smallest)
        return size, [f._replace(cells=(cell,), other_kinds=others) for f in each]

    def likeliest_finding(cell: int) -> list[Finding]:
        ranked = (each for each in np.argsort(-chances[cell]) if each and chances[cell, each])
        explained = (explain(cell, int(each), SMALLEST_IF_APART)[1] for each in ranked)
        return next(filter(None, explained), [])

    sizes, findings = fits[0].mean @ _measures(faults[0], sums)[:, :-1].T, []
    for cell in np.flatnonzero(chances[:, 0] < 0.5).tolist():
        sizes[cell], each = explain(cell, int(chances[cell, 1:].argmax()) + 1, SMALLEST_FAULT)
        findings += each
    least = np.maximum(SMALLEST_FAULT, FAULT_DEVIATIONS * sound)
    seen = {finding.cells[0] - count for finding in findings}
    checked = [KINDS[cause] for probe, cause in enumerate(PROBES.argmax(axis=1)) if probe in seen]
    return Judgement(
        sizes[:count],
        [finding for finding in findings if finding.cells[0] < count],
        [kind for kind in checked if span.shows_growth or kind != found.SELF_DISCHARGE],
        least,
        [each for cell in apart for each in likeliest_finding(cell)],
    )


def growing_spread(sums: Sums, span: Span, scale_error: float) -> Diagnosis:
    """From the lowest cell's distance from the highest. Only its growth is a finding."""
    prior = np.r_[FAULTY_SPREAD[:OFFSET], SPREAD_OFFSET_V, SOUND_SPREAD[DRIFT]]

    def growth(own: Sums) -> list[Finding]:
        fit = posterior(own, prior)
        if _log_sum(_by_ramp(fit, own))[0] - fit.log_evidence[0] < -math.log(FAULT_ODDS):
            return []
        _, each = _sized(
            own, prior, np.arange(len(KINDS)) == DRIFT, span, scale_error, SMALLEST_FAULT
        )
        leaks = (finding for finding in each if finding.kind == found.SELF_DISCHARGE)
        return [finding._replace(kind=found.GROWING_SPREAD) for finding in leaks]

    findings = growth(sums.of(slice(1)))
    is_checked = findings or growth(sums.of(slice(-1, None)))
    return Diagnosis(findings, [found.GROWING_SPREAD] * bool(is_checked))


def _by_ramp(fit: Posterior, sums: Sums) -> Floats:
    """Each ramp's evidence times its prior. Growth is as likely to go on as to have stopped."""
    goes_on = sums.ramps.stop == 1
    counts = np.where(goes_on, goes_on.sum(), (~goes_on).sum())
    return np.asarray(fit.growth_log_evidence - np.log(2 * counts))


def _log_sum(logs: Floats) -> Floats:
    return np.asarray(np.logaddexp.reduce(logs, axis=-1))


def _measures(faults: Floats, sums: Sums) -> Floats:
    """Each fault's size at the log's end, as a row of weights on the causes and on a growth."""
    weights = np.eye(len(KINDS), len(KINDS) + 1)
    # The part of a lag that comes from a lack of capacity is no lack of charge.
    weights[LAG, [SHORTFALL, DRIFT, -1]] = 0 if faults[SHORTFALL] else sums.from_full, 1, 1
    weights[DRIFT, -1] = 1
    return weights


def _sized(
    own: Sums, prior: Floats, faults: Floats, span: Span, scale_error: float, smallest: Floats
) -> tuple[Floats, list[Finding]]:
    """One cell's size of each cause, and a finding for each fault that is large enough."""
    measures, findings = _measures(faults, own), []
    sizes, errors, course = _course(own, prior, LAG if faults[DRIFT] else None, measures, span)
    is_leaking = faults[DRIFT] and (sizes[[DRIFT, LAG]] >= SMALLEST_FAULT[DRIFT]).all()
    # A lag that has shrunk, as under balancing, is still a lag.
    is_faulty = np.r_[
        (faults[LAG] or faults[DRIFT]) and not is_leaking, faults[1:DRIFT], is_leaking
    ]
    sizes[OFFSET] = abs(offset_v := sizes[OFFSET])
    for cause in np.flatnonzero(is_faulty & (sizes >= smallest)).tolist():
        shown = LAG if cause == DRIFT else cause
        size, error, grown = sizes[shown], errors[shown], course if cause == DRIFT else None
        if cause in (SHORTFALL, EXCESS) and span.shows_growth and not faults[DRIFT]:
            fit = posterior(own, prior, cause)
            if _log_sum(_by_ramp(fit, own))[0] - fit.log_evidence[0] > GROWTH_LOG_ODDS:
                with_growth = measures[cause, None] + np.eye(len(KINDS) + 1)[-1]
                (size,), (error,), grown = _course(own, prior, cause, with_growth, span)
        # The median cell is itself known only to within the sound cells' spread.
        half_width = math.hypot(Z90 * error, scale_error * size, SOUND_SPREAD[shown])
        interval = Interval.around(float(size), half_width)
        trend = kinds.FINDING_TREND_STEADY if span.shows_growth else kinds.FINDING_TREND_UNKNOWN
        finding = Finding((), KINDS[cause], interval.clipped(), trend)
        if size < smallest[cause]:
            continue
        if grown and grown.per_day.value > 0:
            finding = finding._replace(
                trend=kinds.FINDING_TREND_GROWING if grown.goes_on else trend,
                onset_time_s=grown.onset_time_s,
                growth_per_day=grown.per_day.widened(scale_error * grown.per_day.value).clipped(),
            )
        findings.append(_in_its_unit(finding, offset_v))
    return sizes, findings


class _Growth(NamedTuple):
    onset_time_s: float | None
    per_day: Interval
    goes_on: bool


def _course(
    own: Sums, prior: Floats, growing: int | None, measures: Floats, span: Span
) -> tuple[Floats, Floats, _Growth | None]:
    """The mean and the deviation of each of `measures`, over every way that a cause may grow."""
    fit = posterior(own, prior, growing or LAG)
    on_causes = measures[:, :-1]
    mean, variance = on_causes @ fit.mean[0], np.diag(on_causes @ fit.covariance[0] @ on_causes.T)
    if growing is None:
        return mean, np.sqrt(variance), None
    logs, ramps = _by_ramp(fit, own)[0], own.ramps
    chances, growth = np.exp(logs - _log_sum(logs)), fit.growth[0]

    def mixed(base: Floats | float, per_growth: Floats) -> tuple[Floats, Floats]:
        values = base + per_growth * growth
        middle = values @ chances
        return middle, (
            (values.T - middle).T ** 2 + per_growth**2 * fit.growth_variance[0]
        ) @ chances

    mean, added = mixed(mean[:, None], measures[:, -1:] - on_causes @ fit.pull[0].T)
    rate, rate_variance = mixed(0.0, DAY_S / span.length_s / (ramps.stop - ramps.start))
    is_new = chances @ (ramps.start > 0) > 1 - POSSIBLE_CHANCE
    course = _Growth(
        span.start_s + span.length_s * float(chances @ ramps.start) if is_new else None,
        Interval.around(float(rate), Z90 * math.sqrt(rate_variance)),
        bool(chances @ (ramps.stop == 1) > POSSIBLE_CHANCE),
    )
    return mean, np.sqrt(variance + added), course


def _in_its_unit(finding: Finding, offset_v: float) -> Finding:
    if finding.kind == found.SENSOR_FAULT:
        symptom = f"is {1000 * abs(offset_v):.0f} mV too {'high' if offset_v > 0 else 'low'}"
        return finding._replace(size=Interval(1.0, 1.0, 1.0), symptom=symptom, is_offset=True)
    if finding.kind == found.LOW_CAPACITY:
        # A cell that moves 1 + x times as far in SOC has 1 / (1 + x) of the capacity.
        per_day = finding.growth_per_day
        return finding._replace(
            size=Interval(*(side / (1 + side) for side in finding.size)),
            growth_per_day=per_day and per_day.scaled(1 / (1 + finding.size.value)),
        )
    return finding
