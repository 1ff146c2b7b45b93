"""The Python client of Cellgauge.

    with cellgauge.Client() as client:
        result = client.assess(frame, cellgauge.Battery(nominal_capacity_ah=150))

Names are loaded on first use, so that a program that wants only the messages or the version does
not wait for gRPC and NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cellgauge.version import __version__

if TYPE_CHECKING:
    from cellgauge.assessment import Assessment, to_dict
    from cellgauge.client import AsyncClient, Client
    from cellgauge.columns import to_telemetry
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
    from cellgauge.profiles import load_profile, save_profile
    from cellgauge.v1.capacity_service_pb2 import SessionKind
    from cellgauge.v1.common_pb2 import Estimate, Method, Range
    from cellgauge.v1.diagnostics_pb2 import WarningCode
    from cellgauge.v1.fade_history_pb2 import AgeAxis, FadeHistory, SohBasis
    from cellgauge.v1.fade_service_pb2 import FadeCurve
    from cellgauge.v1.indicator_model_pb2 import Indicator
    from cellgauge.v1.lifetime_service_pb2 import Age, CycleLifeCurve, Usage
    from cellgauge.v1.profile_pb2 import Battery, Profile
    from cellgauge.v1.similarity_model_pb2 import CycleConditions
    from cellgauge.v1.telemetry_pb2 import ReferenceCell, ReferenceCycle, Telemetry

__all__ = [
    "Age",
    "AgeAxis",
    "Assessment",
    "AsyncClient",
    "AuthenticationError",
    "Battery",
    "CellgaugeError",
    "Client",
    "CycleConditions",
    "CycleLifeCurve",
    "DeadlineExceededError",
    "DeclinedError",
    "Estimate",
    "FadeCurve",
    "FadeHistory",
    "Indicator",
    "InvalidArgumentError",
    "LimitExceededError",
    "Method",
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
    "WarningCode",
    "__version__",
    "history_from_sessions",
    "load_profile",
    "save_profile",
    "to_dict",
    "to_history",
    "to_telemetry",
]

_HOMES = (
    "v1.common_pb2",
    "v1.diagnostics_pb2",
    "v1.indicator_model_pb2",
    "v1.profile_pb2",
    "v1.telemetry_pb2",
    "v1.capacity_service_pb2",
    "v1.fade_history_pb2",
    "v1.fade_service_pb2",
    "v1.similarity_model_pb2",
    "v1.lifetime_service_pb2",
    "errors",
    "profiles",
    "columns",
    "histories",
    "assessment",
    "client",
)

if not TYPE_CHECKING:  # A type checker would take it to define every misspelt name.

    def __getattr__(name: str) -> object:
        for home in _HOMES if name in __all__ else ():
            if hasattr(module := import_module(f"cellgauge.{home}"), name):
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'cellgauge' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
