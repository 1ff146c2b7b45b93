import os
import shutil
import subprocess
import sys
import time

import numba
import pytest

from cellgauge_services.core import kernel_cache
from cellgauge_services.core.compiled import LEAN_RELEASES
from cellgauge_services.core.kernel_cache import KEPT_FOLDERS, claim, share_out
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support.sound_requests import MAKERS

# Three files that join a copy of the services: a constant, and two kernels of one name and line.
MODULES = {
    "numbers.py": "DIVISOR = 2\n",
    "first/part.py": """
from cellgauge_services.core.compiled import kernel
from cellgauge_services.numbers import DIVISOR
@kernel
def divide(value):
    return value / DIVISOR
""",
    "second/part.py": """
from cellgauge_services.core.compiled import kernel
from cellgauge_services.first.part import divide as inner
@kernel
def divide(value):
    return inner(inner(value)), value / 0
""",
}
PROGRAM = """
import logging, numba
{change}
logging.basicConfig(level=logging.INFO)
from cellgauge_services.first.part import divide as inner
from cellgauge_services.second.part import divide as outer
print(inner(8.0), *outer(8.0), type(outer).__name__)
"""
ANSWER = "4.0 2.0 inf"
PLAIN = "CPUDispatcher"
USUAL = "Kernel" if numba.__version__.startswith(LEAN_RELEASES) else PLAIN
OTHER_RELEASE = "numba.__version__ = '0.99.0'"
BOTH_COMPILERS = pytest.mark.parametrize(
    ("change", "kind"), [("", USUAL), (OTHER_RELEASE, PLAIN)], ids=["usual", "other release"]
)

AFTER_WARMING = """
import sys
import grpc
from numba.core.dispatcher import Dispatcher
from cellgauge_services.runtime.worker import compile_kernels
from tests.support.servers import serving
from tests.support.sound_requests import MAKERS
from tests.support.stack import call_rpc

name, maker = sys.argv[1:]
compile_kernels(name)
usual = Dispatcher.compile
Dispatcher.compile = lambda kernel, sig: print(kernel, sig) or usual(kernel, sig)
with serving({name, "fade"}) as address, grpc.insecure_channel(address) as channel:
    for request in MAKERS[maker](channel):
        call_rpc(channel, request)
"""


@pytest.fixture
def site(tmp_path):
    """A folder that holds a copy of the services' core, and `MODULES`."""
    package = tmp_path / "site/cellgauge_services"
    shutil.copytree(kernel_cache.PACKAGE / "core", package / "core")
    for name, text in {"__init__.py": "", **MODULES}.items():
        (package / name).parent.mkdir(exist_ok=True)
        (package / name).write_text(text)
    return package.parent


def run(site, cache, change=""):
    """What the program prints, and what it says of compiling."""
    variables = os.environ | {"CELLGAUGE_CACHE_DIR": str(cache)}
    command = [sys.executable, "-B", "-c", PROGRAM.format(change=change)]
    done = subprocess.run(command, cwd=site, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    said = [words for words in ("Compiling", "cannot be kept") if words in done.stderr]
    return done.stdout.strip(), *said


@BOTH_COMPILERS
def test_a_second_start_only_loads_wherever_it_is_installed(site, tmp_path, change, kind):
    cache, printed = tmp_path / "cache", f"{ANSWER} {kind}"
    assert run(site, cache, change) == (printed, "Compiling")
    moved = shutil.copytree(site, tmp_path / "moved", copy_function=shutil.copy)
    assert run(moved, cache, change) == (printed,)
    saved = list(cache.glob("*/*.nbc"))
    assert len(saved) == 2
    for file in saved:
        file.write_bytes(b"")
    assert run(site, cache, change)[0] == printed


@BOTH_COMPILERS
def test_a_change_to_an_imported_constant_makes_the_cache_stale(site, tmp_path, change, kind):
    run(site, tmp_path / "cache", change)
    (site / "cellgauge_services/numbers.py").write_text("DIVISOR = 4\n")
    assert run(site, tmp_path / "cache", change) == (f"2.0 0.5 inf {kind}", "Compiling")


@BOTH_COMPILERS
def test_a_cache_that_cannot_be_written_is_no_fault(site, change, kind):
    cache = site / "cellgauge_services/numbers.py/cache"
    assert run(site, cache, change) == (f"{ANSWER} {kind}", "Compiling")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("del numba.core.codegen.JITCodeLibrary", "Compiling"),
        ("del numba.core.caching.CompileResultCacheImpl", "cannot be kept"),
        ("numba.core.caching.FunctionCache.cache_path = 'elsewhere'", "cannot be kept"),
    ],
    ids=["compiler moved", "cache moved", "cache ignores our folder"],
)
def test_plain_njit_answers_where_numbas_classes_differ(site, tmp_path, change, said):
    assert run(site, tmp_path / "cache", change) == (f"{ANSWER} {PLAIN}", said)


def make_folder(path, days_old, *files):
    path.mkdir(parents=True)
    for name in ("fit.f-1.py311.nbi", "fit.f-1.py311.1.nbc", *files):
        (path / name).touch()
    os.utime(path, (time.time() - days_old * 86400,) * 2)
    return path


def test_a_new_version_removes_the_least_used_folders_and_nothing_else(site, tmp_path):
    cache = tmp_path / "cache"
    ours = [make_folder(cache / f"kernels-{age:024x}", age) for age in range(1, KEPT_FOLDERS + 3)]
    others = [
        make_folder(cache / "kernels-of-another-program", 100),
        make_folder(cache / f"kernels-{'a' * 24}", 100, "notes.txt"),
        make_folder(tmp_path / "linked", 100),
    ]
    (cache / f"kernels-{'b' * 24}").symlink_to(others[-1])
    run(site, cache)
    assert [folder for folder in ours if folder.exists()] == ours[: KEPT_FOLDERS - 1]
    assert [len(list(folder.iterdir())) for folder in others] == [2, 3, 2]


def test_folders_in_recent_use_are_kept_however_many(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGAUGE_CACHE_DIR", str(tmp_path))
    folders = [make_folder(tmp_path / f"kernels-{n:024x}", 0) for n in range(KEPT_FOLDERS + 2)]
    folders.append(make_folder(kernel_cache.kernel_folder(__file__), 100))
    kernel_cache.kernel_folder(__file__)
    kernel_cache.remove_old_folders()
    assert all(folder.exists() for folder in folders)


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
