"""Reading and writing many messages at once agrees with protobuf, one message at a time."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cellgauge import Estimate, Telemetry
from cellgauge.v1.state_service_pb2 import EstimateStateRequest, EstimateStateResponse
from cellgauge_services.core.blobs import Blobs, side_by_side
from cellgauge_services.core.wire import Fields, as_doubles, as_field
from tests.support.arbitrary import messages

BLOBS = st.binary(max_size=300)
NUMBERS = st.floats(allow_nan=False)


@given(st.lists(st.tuples(BLOBS, BLOBS), min_size=1), st.integers(-3, 20), st.integers(-3, 20))
def test_blobs_behave_as_bytes_do(pairs, skipped, size):
    left, right = map(Blobs.of, zip(*pairs, strict=True))
    assert list(map(bytes, side_by_side(left, right))) == [a + b for a, b in pairs]
    assert left.equal(right).tolist() == [a == b for a, b in pairs]
    assert left.equal(side_by_side(left)).all()
    parts = [a[max(skipped, 0) :][: max(size, 0)] for a, _ in pairs]
    assert left.part(skipped, size).joined().tobytes() == b"".join(parts)


@given(st.lists(messages(EstimateStateRequest.DESCRIPTOR), min_size=1, max_size=4))
def test_fields_are_those_that_the_parser_finds(requests):
    sent = Blobs.of([request.SerializeToString() for request in requests])
    found = Fields(sent, EstimateStateRequest, "battery", "telemetry", "method", "resume_token")
    assert not found.has_others.any()
    assert found.number("method").astype(np.int32).tolist() == [each.method for each in requests]
    assert list(found.content("resume_token")) == [each.resume_token for each in requests]
    logs = Fields(found.content("telemetry"), Telemetry, "time_s")
    for request, times, has_others in zip(
        requests, logs.content("time_s"), logs.has_others, strict=True
    ):
        assert times == np.array(request.telemetry.time_s, "<f8").tobytes()
        assert has_others == any(f.name != "time_s" for f, _ in request.telemetry.ListFields())


@given(st.lists(st.tuples(st.tuples(NUMBERS, NUMBERS, NUMBERS), BLOBS), min_size=1, max_size=5))
def test_what_is_written_is_what_the_parser_reads(items):
    rows, tokens = zip(*items, strict=True)
    names, response = ("value", "lower", "upper"), EstimateStateResponse
    written = side_by_side(
        as_field(response, "soc", as_doubles(Estimate, names, np.array(rows))),
        as_field(response, "resume_token", Blobs.of(tokens)),
    )
    for content, (row, token) in zip(written, items, strict=True):
        soc = dict(zip(names, row, strict=True))
        assert response.FromString(bytes(content)) == response(soc=soc, resume_token=token)
