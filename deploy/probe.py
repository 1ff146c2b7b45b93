"""An image's health check: exit with 0 only if the worker beside it reports SERVING."""

import os
import sys

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

TIMEOUT_S = 3

address = f"127.0.0.1:{os.environ.get('CELLGAUGE_PORT') or 50051}"
with grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)]) as channel:
    try:
        status = HealthStub(channel).Check(HealthCheckRequest(), timeout=TIMEOUT_S).status
    except grpc.RpcError as error:
        sys.exit(f"{address}: {error.code().name}")
sys.exit(0 if status == HealthCheckResponse.SERVING else f"{address}: not serving")
