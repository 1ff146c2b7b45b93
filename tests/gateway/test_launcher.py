import os
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import psutil
import pytest

from cellgauge_services.profiles.store import BUILT_IN
from tests.support.load import TWO_SAMPLES
from tests.support.stack import COMMAND, clean_environment, error_reason, running_stack, wait_for


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name)
def test_nothing_is_left_however_the_launcher_ends(ending):
    with running_stack("--workers=2", services=["fade"]) as stack:
        children, folder = stack.children(), Path(stack.envoy().cmdline()[2]).parent
        assert len(stack.workers("fade")) == 2
        stack.workers("fade")[0].suspend()
        stack.process.send_signal(ending)
        assert stack.process.wait(60) == (0 if ending == signal.SIGTERM else -ending)
        wait_for(lambda: all(map(is_gone, children)))
    assert not folder.exists()


def test_a_stop_lets_an_open_call_finish():
    with running_stack(services=["state"]) as stack:

        def body():
            yield b"{"
            wait_for(lambda: stack.metric("envoy_http_downstream_rq_active"))
            stack.process.send_signal(signal.SIGINT)
            wait_for(lambda: stack.ready().status == 503)
            yield b"}"

        assert stack.http("/v1/state:batchEstimate", body()).status == 200
        assert stack.process.wait(60) == 0


def test_settings_reach_the_workers_and_a_dead_envoy_is_replaced(tmp_path):
    shutil.copy(BUILT_IN / "calce-cs2.json", tmp_path / "ours.json")
    (tmp_path / "broken.json").write_text("{")
    variables = {"CELLGAUGE_MAX_BATCH_ITEMS": "2"}
    with running_stack(
        "--profile-dir", tmp_path, services=["state"], environment=variables
    ) as stack:
        envoy = stack.envoy()
        envoy.kill()
        wait_for(lambda: not envoy.is_running() and stack.ready().status == 200)

        ours = {**TWO_SAMPLES, "battery": {"profile_name": "ours"}}
        assert stack.http("/v1/state:estimate", ours).status == 200
        assert "does not open" in stack.http("/v1/profiles/broken").json["message"]
        batch = stack.http("/v1/state:batchEstimate", {"requests": [ours] * 3})
        assert error_reason(batch) == "LIMIT_EXCEEDED"
        assert error_reason(stack.http("/v1/fade:fit", {})) == "NO_SUCH_METHOD"


def test_the_gateway_cuts_off_a_body_that_would_fill_its_memory():
    flags = ["--gateway-memory-mib=64", f"--max-message-bytes={2**29}"]
    with running_stack(*flags, services=["fade"]) as stack, stack.channel() as channel:
        call = channel.unary_unary("/cellgauge.v1.FadeService/FitFade").future(bytes(2**28))
        assert call.exception() is not None
        assert stack.metric("envoy_cluster_upstream_rq_total", envoy_cluster_name="fade") == 0
        wait_for(lambda: stack.http("/v1/profiles").status == 200)


def test_with_no_tokens_the_rate_limit_goes_by_the_true_address():
    with running_stack("--rate-limit=1", services=["fade"]) as stack:
        claimed = ({"x-forwarded-for": f"127.0.0.{number}"} for number in range(2, 50))
        assert {stack.http("/v1/profiles", headers=h).status for h in claimed} == {200, 429}


@pytest.mark.parametrize(
    ("taken", "free"), [("--port", "--metrics-port"), ("--metrics-port", "--port")]
)
def test_a_taken_port_is_reported_in_one_line(taken, free):
    with socket.create_server(("127.0.0.1", 0)) as other:
        command = [COMMAND, "serve", f"{taken}={other.getsockname()[1]}", f"{free}=0"]
        result = subprocess.run(
            command, capture_output=True, text=True, timeout=60, env=clean_environment()
        )
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert f" {taken}" in line


def test_a_filled_kernel_cache_is_only_read(stack):
    """The stack's start filled the cache."""
    result = subprocess.run(
        [COMMAND, "service", "state", "--compile-only"],
        env={**os.environ, "NUMBA_DEBUG_CACHE": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "data loaded" in result.stdout
    assert "saved" not in result.stdout
