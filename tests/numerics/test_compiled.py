import os
import subprocess
import sys

import pytest

from cellgauge_services.core.kernel_cache import claim, share_out
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support.sound_requests import MAKERS

PROGRAM = """
import logging
from cellgauge_services.core.compiled import kernel

@kernel
def inner(value, divisor):
    return value / divisor

@kernel
def outer(value):
    return inner(value, 2) + inner(value, 4), inner(value, 0)

logging.basicConfig(level=logging.INFO)
print(outer(8.0), len(inner._callee.signatures))
"""

AFTER_WARMING = """
import sys
import grpc
from cellgauge_services.core import compiled
from cellgauge_services.runtime.server import embedded
from cellgauge_services.runtime.worker import compile_kernels
from tests.support.sound_requests import MAKERS
from tests.support.stack import call_rpc

name, maker = sys.argv[1:]
compile_kernels(name)
usual = compiled._Kernel.compile
compiled._Kernel.compile = lambda kernel, sig: print(kernel, sig) or usual(kernel, sig)
with embedded({name, "fade"}) as address, grpc.insecure_channel(address) as channel:
    for request in MAKERS[maker](channel):
        call_rpc(channel, request)
"""


def run(folder, cache):
    program = folder / "program.py"
    program.write_text(PROGRAM)
    variables = os.environ | {"CELLGAUGE_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, program], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), "Compiling" in done.stderr


def test_a_first_start_says_that_it_compiles_and_the_second_only_loads(tmp_path):
    assert run(tmp_path, tmp_path / "cache") == ("(6.0, inf) 1", True)
    assert run(tmp_path, tmp_path / "cache") == ("(6.0, inf) 0", False)
    for saved in (tmp_path / "cache").glob("*/*.nbc"):
        saved.write_bytes(b"")
    assert run(tmp_path, tmp_path / "cache")[0] == "(6.0, inf) 1"


def test_a_cache_that_cannot_be_written_is_no_fault(tmp_path):
    assert run(tmp_path, tmp_path / "program.py" / "cache") == ("(6.0, inf) 1", True)


def test_work_that_another_process_is_at_comes_last(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGAUGE_CACHE_DIR", str(tmp_path))
    order = []

    def first():
        order.append("first")

    def second():
        order.append("second")

    with claim(first, wait=True):
        share_out(first, second)
    share_out(first, second)
    assert order == ["second", "first", "first", "second"]


@pytest.mark.parametrize("name", SERVICE_NAMES)
def test_no_caller_waits_for_the_compiler(name, pytestconfig):
    maker = f"{name.title()}Service"
    assert maker in MAKERS
    command = [sys.executable, "-c", AFTER_WARMING, name, maker]
    assert subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True) == ""
