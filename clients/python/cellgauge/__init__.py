"""The Python client of Cellgauge.

    with cellgauge.embedded() as client:  # Or `cellgauge.Client()`, for a server.
        log = cellgauge.io.read_log("month.csv")
        result = client.assess(log, cellgauge.Battery(nominal_capacity_ah=150))

Names are loaded on first use, so that a program that wants only the messages or the version does
not wait for gRPC and NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cellgauge.version import __version__

if TYPE_CHECKING:
    from cellgauge import io as io
    from cellgauge.assessment import Assessment, to_dict
    from cellgauge.calibration.results import Calibration
    from cellgauge.client import AsyncClient, Client
    from cellgauge.errors import (
        AuthenticationError,
        CellgaugeError,
        DeadlineExceededError,
        DeclinedError,
        InvalidArgumentError,
        LimitExceededError,
        NotFoundError,
        OverloadedError,
        UnavailableError,
    )
    from cellgauge.histories import history_from_sessions, to_history
    from cellgauge.local import calibrate, embedded, write_report
    from cellgauge.profiles import load_profile, save_profile
    from cellgauge.records import load_record, save_record
    from cellgauge.sessions import sessions_to_table
    from cellgauge.telemetry import to_telemetry
    from cellgauge.v1.assessment_service_pb2 import (
        EarlierUse,
        NegativeEvent,
        Verdict,
        Warranty,
        WarrantyLimit,
        WarrantyPreset,
    )
    from cellgauge.v1.battery_record_pb2 import BatteryRecord
    from cellgauge.v1.bms_check_pb2 import BmsDependence
    from cellgauge.v1.capacity_service_pb2 import SessionKind
    from cellgauge.v1.common_pb2 import Estimate, Method, Range
    from cellgauge.v1.diagnostics_pb2 import WarningCode
    from cellgauge.v1.fade_history_pb2 import AgeAxis, FadeHistory, SohBasis
    from cellgauge.v1.fade_service_pb2 import FadeCurve
    from cellgauge.v1.finding_pb2 import FindingKind, FindingTrend
    from cellgauge.v1.indicator_model_pb2 import Indicator
    from cellgauge.v1.lifetime_service_pb2 import Age, AgeingTest, CycleLifeCurve, Usage, WhatIf
    from cellgauge.v1.profile_pb2 import Battery, Profile
    from cellgauge.v1.similarity_model_pb2 import CycleConditions
    from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle, Telemetry

__all__ = [
    "Age",
    "AgeAxis",
    "AgeingTest",
    "Assessment",
    "AsyncClient",
    "AuthenticationError",
    "Battery",
    "BatteryRecord",
    "BmsDependence",
    "Calibration",
    "CellgaugeError",
    "Client",
    "CycleConditions",
    "CycleLifeCurve",
    "DeadlineExceededError",
    "DeclinedError",
    "EarlierUse",
    "Estimate",
    "FadeCurve",
    "FadeHistory",
    "FindingKind",
    "FindingTrend",
    "Indicator",
    "InvalidArgumentError",
    "LimitExceededError",
    "Method",
    "NegativeEvent",
    "NotFoundError",
    "OverloadedError",
    "Profile",
    "Range",
    "ReferenceCell",
    "ReferenceCycle",
    "SessionKind",
    "SohBasis",
    "Telemetry",
    "UnavailableError",
    "Usage",
    "Verdict",
    "WarningCode",
    "Warranty",
    "WarrantyLimit",
    "WarrantyPreset",
    "WhatIf",
    "__version__",
    "calibrate",
    "embedded",
    "history_from_sessions",
    "load_profile",
    "load_record",
    "save_profile",
    "save_record",
    "sessions_to_table",
    "to_dict",
    "to_history",
    "to_telemetry",
    "write_report",
]

_HOMES = (
    "v1.common_pb2",
    "v1.bms_check_pb2",
    "v1.diagnostics_pb2",
    "v1.finding_pb2",
    "v1.indicator_model_pb2",
    "v1.profile_pb2",
    "v1.telemetry_pb2",
    "v1.capacity_service_pb2",
    "v1.fade_history_pb2",
    "v1.fade_service_pb2",
    "v1.similarity_model_pb2",
    "v1.lifetime_service_pb2",
    "v1.battery_record_pb2",
    "v1.assessment_service_pb2",
    "errors",
    "profiles",
    "records",
    "sessions",
    "telemetry",
    "histories",
    "assessment",
    "client",
    "local",
)

if not TYPE_CHECKING:  # A type checker would take it to define every misspelt name.

    def __getattr__(name: str) -> object:
        if name == "io":
            return import_module("cellgauge.io")
        for home in _HOMES if name in __all__ else ():
            if hasattr(module := import_module(f"cellgauge.{home}"), name):
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'cellgauge' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
