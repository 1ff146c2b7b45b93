"""Compiles the package's kernels, or loads them, before a service reports that it is ready."""

import numpy as np

from cellgauge_services.methods.curve_match import fit, landmarks, regression, spread, window
from cellgauge_services.models.settled_curve import segment_means, settled_trace
from cellgauge_services.signals.log import CHARGE
from cellgauge_services.signals.warm_up import made_up_cycle


def warm_up() -> None:
    log, sessions, _ = made_up_cycle()
    charge = log.rows(sessions[-1].start, sessions[-1].stop)
    trace = settled_trace(charge, CHARGE, 1, 1.0)
    means = segment_means(trace.position, trace.voltage_v, window.SEGMENTS)
    window.mean_noise_v(trace.position, trace.voltage_v, trace.c_rate, 0.1)
    window.rate_excess(means, means, 1.0, 1.0, 4.2, 0.1)
    table, cells = np.ones((window.SEGMENTS, window.SEGMENTS), np.float32), np.arange(len(means))
    labels = table.astype(np.float64)
    match = regression.regress(
        means, 0.3, 9, 0.001, 0.005, 0.02, means, table, table, labels, cells, -1
    )
    templates = landmarks.templates_of(labels, means, means)
    landmarks.find_offset(means, 0.3, 0.001, 0.008, *templates, cells, -1)
    fit.opens_steeply(charge.time_s, charge.voltage_v)
    fit.slow_share(np.array([match] * len(fit.SLOW_SHARES)))
    spread.terms(match, 0.3, CHARGE)
    spread.sizes(match, 0.3, CHARGE, labels)
