import pytest
from google.rpc import code_pb2

from cellgauge.v1 import diagnostics_pb2 as codes
from cellgauge.v1 import state_service_pb2 as messages
from cellgauge_services.core.call import Call
from cellgauge_services.core.errors import AbandonedError, DeclinedError, LimitError
from cellgauge_services.core.limits import Limits
from cellgauge_services.profiles.store import ProfileStore
from cellgauge_services.runtime.batch import BatchHandler
from cellgauge_services.runtime.metrics import TALLY

PROFILES = ProfileStore()


def echo_capacity(request, profiles, call):
    """Answers with the nominal capacity. The first time stamp picks a way to go wrong."""
    pack = profiles.pack(request.battery, call.notes)
    capacity_ah, pack.nominal_capacity_ah = pack.nominal_capacity_ah, None
    match request.telemetry.time_s[:1]:
        case [1]:
            call.notes.warn(codes.WARNING_CODE_ROWS_SORTED, "telemetry", "sorted")
        case [2]:
            raise DeclinedError("telemetry", "too short")
        case [3]:
            raise KeyError("secret")
    return messages.EstimateStateResponse(soh={"value": capacity_ah})


def run(requests, battery=None, call=None, profiles=PROFILES):
    batch = messages.BatchEstimateStateRequest(requests=requests, battery=battery)
    handle = BatchHandler(echo_capacity, messages.BatchEstimateStateResponse)
    return handle(batch, profiles, call or Call()).results


def item(*times):
    return {"telemetry": {"time_s": times}}


def test_each_item_has_its_own_outcome_in_order():
    own = {"battery": {"nominal_capacity_ah": 7}}
    results = run([item(1), item(2), item(3), own, item()], {"profile_name": "calce-cs2"})
    assert [r.error.code for r in results] == [
        *(code_pb2.OK, code_pb2.FAILED_PRECONDITION, code_pb2.INTERNAL, code_pb2.OK, code_pb2.OK)
    ]
    assert [r.response.soh.value for r in results] == [1.1, 0, 0, 7, 1.1]
    assert [len(r.response.warnings) for r in results] == [1, 0, 0, 0, 0]
    assert [len(r.response.applied_defaults) for r in results] == [2, 0, 0, 0, 2]
    assert "secret" not in results[2].error.message


def test_a_bad_shared_battery_spoils_only_the_items_that_use_it():
    results = run([item(), {"battery": {"nominal_capacity_ah": 7}}], {"profile_name": "none"})
    assert [r.error.code for r in results] == [code_pb2.NOT_FOUND, code_pb2.OK]


def test_the_shared_battery_is_looked_up_once():
    class CountingStore(ProfileStore):
        lookups = 0

        def pack(self, battery, notes):
            self.lookups += 1
            return super().pack(battery, notes)

    store = CountingStore()
    results = run([item()] * 50, {"profile": {"nominal_capacity_ah": 3}}, profiles=store)
    assert [r.response.soh.value for r in results] == [3] * 50
    assert store.lookups == 1


@pytest.mark.parametrize("limits", [Limits(batch_items=2), Limits(samples=5)])
def test_limits_hold_for_the_whole_batch(limits):
    assert len(run([item(0, 0)] * 2, call=Call(limits))) == 2
    with pytest.raises(LimitError, match="requests"):
        run([item(0, 0)] * 3, call=Call(limits))


def test_a_batch_stops_when_its_caller_goes():
    answers = iter([True, False])
    with pytest.raises(AbandonedError):
        run([item()] * 100, call=Call(is_wanted=lambda: next(answers)))


def test_items_are_counted_one_by_one():
    def totals():
        samples = [sample for family in TALLY.families() for sample in family.samples]
        names = ("estimates", "repairs", "refusals")
        return [sum(s.value for s in samples if s.name == f"cellgauge_{n}_total") for n in names]

    before = totals()
    run([item(), item(1), item(1), item(2)], {"nominal_capacity_ah": 1})
    assert [after - earlier for after, earlier in zip(totals(), before, strict=True)] == [3, 2, 1]
