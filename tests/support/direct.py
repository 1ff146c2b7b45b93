"""The estimating RPCs' handlers, called in the test's own process, for tests with many cases."""

from types import SimpleNamespace

from cellgauge import to_telemetry
from cellgauge.v1.capacity_service_pb2 import EstimateCapacityRequest
from cellgauge.v1.state_service_pb2 import EstimateStateRequest
from cellgauge_services.core.call import Call
from cellgauge_services.rpc.capacity import estimate_capacity
from cellgauge_services.rpc.state import estimate_state

CAPACITY = estimate_capacity, EstimateCapacityRequest
STATE = estimate_state, EstimateStateRequest


def estimate(columns, pack, rpc=CAPACITY, **options):
    (handler, request), call = rpc, Call()
    profiles = SimpleNamespace(pack=lambda *_: pack)
    response = handler(request(telemetry=to_telemetry(columns, **options)), profiles, call)
    call.notes.write(response)
    return response
