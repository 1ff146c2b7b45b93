"""A worker's Prometheus metrics. Every label value comes from the contract, never from a caller.

Counting is a dictionary update under one lock, several times cheaper than the client library's
own counters. The library formats the totals when they are scraped.
"""

import platform
import threading
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, Protocol

import numpy as np
from google.protobuf.descriptor import Descriptor
from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from cellgauge.v1 import common_pb2
from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.version import __version__
from cellgauge_services.core.arrays import Floats
from cellgauge_services.core.call import Notes
from cellgauge_services.runtime.lanes import Lane
from cellgauge_services.runtime.status import reason_name

LATENCY_BOUNDS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10, 60)
WIDTH_BOUNDS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1)
FRACTIONS = ("soc", "soh")
"""Results whose interval width is recorded as it is."""
AMOUNTS = ("capacity_ah", "resistance_ohm", "end_of_life_cycles", "end_of_life_days")
"""Results whose interval width is recorded as a share of the value."""
FIRST_CAUTION_CODE = 100  # Warning codes below this are repairs.
USUAL_CODES = ("OK", "INVALID_ARGUMENT", "FAILED_PRECONDITION", "RESOURCE_EXHAUSTED", "INTERNAL")
RPC_LABELS = ("grpc_type", "grpc_service", "grpc_method")

Rpc = tuple[str, str, str]
"""The values of `RPC_LABELS`."""


class Histogram:
    __slots__ = ("bounds", "counts", "total")

    def __init__(self, bounds: Sequence[float]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        self.total = 0.0

    def observe(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.total += value

    def observe_all(self, values: Floats) -> None:
        added = np.bincount(np.searchsorted(self.bounds, values), minlength=len(self.counts))
        self.counts = (self.counts + added).tolist()
        self.total += float(values.sum())

    def add_to(self, family: HistogramMetricFamily, labels: Sequence[str]) -> None:
        edges = [*(str(float(bound)) for bound in self.bounds), "+Inf"]
        family.add_metric(
            labels, list(zip(edges, accumulate(self.counts), strict=True)), self.total
        )


class AnswerCounter(Protocol):
    def __call__(self, response: Any, notes: Notes, alike: Mapping[str, Floats] = ...) -> None:
        """Count a response or, with `alike`, others that differ from it only in those estimates.

        Each has a row for each response, with the columns of an `Interval`.
        """


class Tally:
    """Everything this process has counted. Known series start at zero, so `rate` sees them rise."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._handled: dict[tuple[Rpc, str], int] = defaultdict(int)
        self._latency: dict[Rpc, Histogram] = {}
        self._widths: dict[str, Histogram] = {}
        self._estimates: dict[tuple[str, int], int] = defaultdict(int)
        self._refusals = dict.fromkeys(codes.ErrorReason.values()[1:], 0)
        self._warnings = dict.fromkeys(codes.WarningCode.values()[1:], 0)
        self._lives = 0

    def declare(self, rpc: Rpc) -> None:
        with self._lock:
            self._latency.setdefault(rpc, Histogram(LATENCY_BOUNDS_S))
            for code in USUAL_CODES:
                self._handled[rpc, code] += 0

    def count_call(self, rpc: Rpc, code: str, duration_s: float) -> None:
        with self._lock:
            self._handled[rpc, code] += 1
            self._latency[rpc].observe(duration_s)

    def count_refusal(self, reason: codes.ErrorReason.ValueType) -> None:
        with self._lock:
            self._refusals[reason] = self._refusals.get(reason, 0) + 1

    def answer_counter(self, response_type: Descriptor) -> AnswerCounter:
        """A function that counts the method, warnings and intervals of one such response."""
        rpc_name = response_type.name.removesuffix("Response")
        present = response_type.fields_by_name
        has_method, has_lives = "method" in present, "distribution" in present
        with self._lock:
            widths = [
                (name, name in AMOUNTS, self._widths.setdefault(name, Histogram(WIDTH_BOUNDS)))
                for name in FRACTIONS + AMOUNTS
                if name in present and present[name].message_type is common_pb2.Estimate.DESCRIPTOR
            ]

        def count(response: Any, notes: Notes, alike: Mapping[str, Floats] = {}) -> None:
            times = max(map(len, alike.values())) if alike else 1
            with self._lock:
                if has_method:
                    self._estimates[rpc_name, response.method] += times
                if has_lives:
                    self._lives += times * response.distribution.sample_count
                for code, _ in notes.warnings:
                    self._warnings[code] = self._warnings.get(code, 0) + times
                for name, is_amount, histogram in widths:
                    if not response.HasField(name):
                        continue
                    if alike:
                        value, lower, upper = alike[name].T
                        histogram.observe_all((upper - lower) / (value if is_amount else 1.0))
                    else:
                        estimate = getattr(response, name)
                        scale = estimate.value if is_amount else 1.0
                        if scale > 0:
                            histogram.observe((estimate.upper - estimate.lower) / scale)

        return count

    def families(self) -> list[Metric]:
        with self._lock:
            return [*self._call_families(), *self._answer_families()]

    def _call_families(self) -> Iterator[Metric]:
        yield _counter(
            "grpc_server_handled",
            "Calls finished, by status code.",
            (*RPC_LABELS, "grpc_code"),
            (((*rpc, code), count) for (rpc, code), count in self._handled.items()),
        )
        latency = HistogramMetricFamily(
            "grpc_server_handling_seconds", "Time from arrival to answer.", labels=RPC_LABELS
        )
        for rpc, histogram in self._latency.items():
            histogram.add_to(latency, rpc)
        yield latency
        yield _counter(
            "cellgauge_refusals",
            "Calls and batch items that got an error, by reason.",
            ("reason",),
            (((reason_name(reason),), count) for reason, count in self._refusals.items()),
        )

    def _answer_families(self) -> Iterator[Metric]:
        yield _counter(
            "cellgauge_estimates",
            "Answers given, batch items included, by the method used.",
            ("rpc", "method"),
            (
                ((rpc, _short_name(common_pb2.Method, method, "METHOD_")), count)
                for (rpc, method), count in self._estimates.items()
            ),
        )
        for name, is_repair in (("repairs", True), ("cautions", False)):
            yield _counter(
                f"cellgauge_{name}",
                f"Warnings that are {name}, by kind.",
                ("kind",),
                (
                    ((_short_name(codes.WarningCode, code, "WARNING_CODE_"),), count)
                    for code, count in self._warnings.items()
                    if (code < FIRST_CAUTION_CODE) == is_repair
                ),
            )
        widths = HistogramMetricFamily(
            "cellgauge_interval_width_ratio",
            "Width of the 90 % interval: absolute for soc and soh, else over the value.",
            labels=("quantity",),
        )
        for quantity, histogram in self._widths.items():
            histogram.add_to(widths, (quantity,))
        yield widths
        yield CounterMetricFamily("cellgauge_monte_carlo_lives", "Lives simulated.", self._lives)


TALLY = Tally()


class WorkerMetrics:
    """The page that one worker serves at /metrics."""

    def __init__(self, service_name: str, lanes: Sequence[Lane]) -> None:
        self._service_name = service_name
        self._lanes = lanes
        self._process = ProcessCollector(registry=None)

    def page(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        for family in (*TALLY.families(), *self._gauges(), *self._process.collect()):
            family.samples = [
                sample._replace(labels={**sample.labels, "service": self._service_name})
                for sample in family.samples
            ]
            yield family

    def _gauges(self) -> Iterator[Metric]:
        build = GaugeMetricFamily(
            "cellgauge_build_info", "The running release.", labels=("version", "python")
        )
        build.add_metric((__version__, platform.python_version()), 1)
        yield build
        for name, description, attribute in (
            ("cellgauge_calls_in_flight", "Calls being worked on.", "running"),
            ("cellgauge_calls_queued", "Calls waiting for a thread.", "queued"),
            ("cellgauge_calls_capacity", "The most calls in flight and queued.", "capacity"),
        ):
            family = GaugeMetricFamily(name, description, labels=("lane",))
            for lane in self._lanes:
                family.add_metric((lane.name,), getattr(lane, attribute))
            yield family


def _counter(
    name: str, description: str, labels: Sequence[str], rows: Iterable[tuple[Sequence[str], int]]
) -> Metric:
    family = CounterMetricFamily(name, description, labels=labels)
    for values, count in rows:
        family.add_metric(values, count)
    return family


def _short_name(enumeration: Any, value: int, prefix: str) -> str:
    return str(enumeration.Name(value)).removeprefix(prefix)
