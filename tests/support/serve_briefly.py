"""Stands for a guide's `cellgauge serve` or `cellgauge service`: starts it, awaits it, stops it.

Whatever the guide says, it listens on loopback and on free ports. `serve` starts one service,
since the tests' own stack shows that all of them start.
"""

import socket
import subprocess
import sys
from contextlib import suppress

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.support.stack import CHANNEL_OPTIONS, COMMAND, START_TIMEOUT_S, fetch, wait_for


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def gateway_is_ready(metrics_port):
    with suppress(OSError):
        return fetch(f"http://127.0.0.1:{metrics_port}", "/ready").status == 200


def worker_is_ready(port):
    with grpc.insecure_channel(f"127.0.0.1:{port}", CHANNEL_OPTIONS) as to, suppress(grpc.RpcError):
        reply = health_pb2_grpc.HealthStub(to).Check(health_pb2.HealthCheckRequest(), timeout=5)
        return reply.status == reply.SERVING


def main(arguments):
    if {"--help", "-h", "--compile-only"} & set(arguments):
        return subprocess.call([COMMAND, *arguments])
    port, metrics_port = free_ports()
    is_gateway = arguments[0] == "serve"
    local = f"--host=127.0.0.1 --port={port} --metrics-port={metrics_port} --drain-seconds=0"
    local += " --metrics-host=127.0.0.1 --services=fade" * is_gateway

    with subprocess.Popen([COMMAND, *arguments, *local.split()]) as server:

        def is_ready():
            assert server.poll() is None, "it stopped by itself"
            return gateway_is_ready(metrics_port) if is_gateway else worker_is_ready(port)

        try:
            wait_for(is_ready, START_TIMEOUT_S)
        finally:
            server.terminate()
    return server.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
