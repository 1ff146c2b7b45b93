"""SOC under a varying load: an equivalent circuit, and a bank of Kalman filters that reads it."""

from cellgauge.v1.common_pb2 import METHOD_CIRCUIT_FILTER
from cellgauge_services.calibration.sections import Section
from cellgauge_services.methods.circuit.estimation import estimate, warm_up
from cellgauge_services.methods.evidence import Evidence
from cellgauge_services.methods.fleet.charge import is_one_long_charge
from cellgauge_services.methods.fleet.model import is_scaled_by_bms
from cellgauge_services.methods.method import LogMethod
from cellgauge_services.profiles.pack import Pack
from cellgauge_services.signals.intake import ELECTRICAL


def _is_from_fleet(pack: Pack) -> bool:
    profile = pack.profile
    return profile is not None and profile.message.circuit.fleet_scale_error > 0


def _applies(given: Evidence) -> bool:
    """A circuit that a fleet's logs gave knows less of a charge than their charge model does."""
    return not (
        given.pack.has("fleet") and _is_from_fleet(given.pack) and is_one_long_charge(given)
    )


METHOD = LogMethod(
    code=METHOD_CIRCUIT_FILTER,
    needs=ELECTRICAL,
    gives=("soc", "capacity_ah"),
    estimate=lambda given: estimate(
        given.log, given.pack, given.call, given.memories.get(METHOD_CIRCUIT_FILTER, b"")
    ),
    applies=_applies,
    is_scaled_by_fleet=lambda pack: _is_from_fleet(pack) and is_scaled_by_bms(pack),
    section=Section("circuit"),
    warm_up=warm_up,
)
