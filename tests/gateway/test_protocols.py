import base64
import struct

import grpc
import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse, HealthListRequest
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.reflection_pb2 import ServerReflectionRequest, ServerReflectionResponse

from cellgauge.v1.state_service_pb2 import (
    BatchEstimateStateRequest,
    EstimateStateRequest,
    EstimateStateResponse,
)
from cellgauge.v1.state_service_pb2_grpc import StateServiceStub
from cellgauge_services.gateway.config import OPENAPI
from cellgauge_services.runtime import contract
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support.load import TWO_SAMPLES, reason_of

ESTIMATE = "/cellgauge.v1.StateService/EstimateState"
REQUEST = EstimateStateRequest(**TWO_SAMPLES)


def frame(message):
    content = message.SerializeToString()
    return struct.pack(">BI", 0, len(content)) + content


@pytest.mark.parametrize(
    "name", ["", "cellgauge.v1.ProfileService", *map(contract.full_name, SERVICE_NAMES)]
)
def test_health_reaches_the_service_named(channel, name):
    """A worker knows only its own service, so a check that went astray would fail."""
    stub, request = HealthStub(channel), HealthCheckRequest(service=name)
    assert {stub.Check(request).status for _ in range(10)} == {HealthCheckResponse.SERVING}
    watch = stub.Watch(request)
    assert next(watch).status == HealthCheckResponse.SERVING
    watch.cancel()


def test_health_lists_the_services_of_the_worker_that_answers(channel):
    statuses = HealthStub(channel).List(HealthListRequest()).statuses
    assert {"", "cellgauge.v1.ProfileService"} < statuses.keys()
    assert {each.status for each in statuses.values()} == {HealthCheckResponse.SERVING}


def test_health_of_an_unknown_service_is_not_found(channel):
    with pytest.raises(grpc.RpcError) as caught:
        HealthStub(channel).Check(HealthCheckRequest(service="other\r\n"))
    assert caught.value.code() == grpc.StatusCode.NOT_FOUND


@pytest.mark.parametrize("version", ["v1", "v1alpha"])
def test_reflection_describes_every_service(channel, version):
    ask = channel.stream_stream(
        f"/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo",
        ServerReflectionRequest.SerializeToString,
        ServerReflectionResponse.FromString,
    )
    (listing,) = ask(iter([ServerReflectionRequest(list_services="")]))
    names = [service.name for service in listing.list_services_response.service]
    assert {service.full_name for service in contract.services()} < set(names)
    symbols = [*names, "google.rpc.ErrorInfo", "cellgauge.v1.StateService.EstimateState"]
    answers = ask(ServerReflectionRequest(file_containing_symbol=name) for name in symbols)
    for name, answer in zip(symbols, answers, strict=True):
        content = answer.file_descriptor_response.file_descriptor_proto[0]
        assert name.startswith(FileDescriptorProto.FromString(content).package + ".")


def test_grpc_web_gives_the_same_answer(stack, channel):
    expected = StateServiceStub(channel).EstimateState(REQUEST)
    reply = stack.http(ESTIMATE, frame(REQUEST), headers={"content-type": "application/grpc-web"})
    end = 5 + struct.unpack(">I", reply.body[1:5])[0]
    assert EstimateStateResponse.FromString(reply.body[5:end]) == expected
    assert b"grpc-status:0" in reply.body[end:]

    kind = "application/grpc-web-text"
    text = stack.http(
        ESTIMATE, base64.b64encode(frame(REQUEST)), headers={"content-type": kind, "accept": kind}
    )
    assert text.body.startswith(base64.b64encode(reply.body[: end - end % 3]))


def test_grpc_web_gets_the_gateways_errors_as_grpc(stack):
    reply = stack.http(
        "/no.Such/Rpc", frame(REQUEST), headers={"content-type": "application/grpc-web"}
    )
    assert reply.headers["grpc-status"] == "12"


def test_an_unknown_rpc_is_unimplemented(channel):
    with pytest.raises(grpc.RpcError) as caught:
        channel.unary_unary("/no.Such/Rpc")(b"")
    assert caught.value.code() == grpc.StatusCode.UNIMPLEMENTED
    assert reason_of(caught.value) == "NO_SUCH_METHOD"


def test_one_callers_bad_headers_fail_no_call(stack, channel):
    bad = {"a-bin": "!", "grpc-timeout": "soon", "b": "\xe9", "origin": "\xe9", "te": "x"}
    for _ in range(4):
        assert stack.http("/v1/state:estimate", TWO_SAMPLES, headers=bad).status == 200
        assert StateServiceStub(channel).EstimateState(REQUEST, timeout=60).soc.value > 0
    assert stack.http("/v1/profiles", headers={"grpc-encoding": "zip"}).status == 400


def test_a_compressed_request_is_answered(channel):
    batch = BatchEstimateStateRequest(requests=[REQUEST] * 50)
    answer = StateServiceStub(channel).BatchEstimateState(batch, compression=grpc.Compression.Gzip)
    assert len(answer.results) == 50


def test_openapi_is_served_if_it_is_there(stack):
    reply = stack.http("/openapi.json")
    assert reply.headers["content-type"] == "application/json"
    assert reply.body == OPENAPI.read_bytes()
