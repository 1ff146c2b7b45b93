import json
import os
import shutil
import subprocess
import sys
import time

import numba
import numpy as np
import pytest

from cellgauge_services.core import kernel_cache
from cellgauge_services.core.compiled import LEAN_RELEASES
from cellgauge_services.core.kernel_cache import KEPT_FILES, claim, share_out
from cellgauge_services.runtime.settings import SERVICE_NAMES
from tests.support.sound_requests import MAKERS

# Files that join a copy of the services: constants, and kernels, two of which share a name.
MODULES = {
    "unrelated.py": "OTHER = 1\n",
    "numbers.py": """
from typing import NamedTuple
import numpy as np
DIVISOR = 2
OFFSET = 10
WEIGHTS = np.array([1.0, 1e-12])
LIMITS = (1, (2.0, 3.0))
STEP = 5
class Span(NamedTuple):
    low: float
    high: float
class Point(NamedTuple):
    x: float
    y: float
""",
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
    "readers.py": """
from cellgauge_services import numbers
from cellgauge_services.core.compiled import kernel, vector_kernel
from cellgauge_services.numbers import LIMITS, STEP, WEIGHTS, Point
@kernel
def attribute():
    return numbers.OFFSET
@vector_kernel
def array():
    return WEIGHTS[1]
@kernel
def nested():
    def last():
        return LIMITS[1][1]
    return last()
@kernel
def step(size=STEP):
    return size
@kernel
def default():
    return step()
@kernel
def argument(span):
    return span.low
@kernel
def built():
    return Point(7.0, 8.0).y
@kernel
def keyword():
    return Point(x=1.0, y=2.0).x
@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)
def constant(value):
    @kernel
    def closure():
        return float(value)
    return closure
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
# Prints each kernel's answer, and the names of those that it had to compile.
EVERY_READER = """
import json, numba
{change}
from cellgauge_services.first.part import divide as inner
from cellgauge_services.second.part import divide as outer
from cellgauge_services.readers import *
closure = constant(STEP)
answers = dict(
    inner=inner(8.0), outer=outer(8.0)[0], attribute=attribute(), array=array(), nested=nested(),
    default=default(), argument=argument(numbers.Span(1.0, 2.0)), built=built(), keyword=keyword(),
    closure=closure(),
)
print(json.dumps([answers, [name for name in answers if globals()[name].stats.cache_misses]]))
"""
# A file, its text before and after, and the answers of the kernels that must be compiled again.
EDITS = [
    ("unrelated.py", "1", "2", {}),
    ("numbers.py", "STEP = 5", "STEP = 5\nUNUSED = 1", {}),
    ("first/part.py", "@kernel", "# A comment.\n\n@kernel", {}),
    ("first/part.py", "    return", '    """A docstring."""\n    return', {}),
    ("numbers.py", "DIVISOR = 2", "DIVISOR = 4", {"inner": 2.0, "outer": 0.5}),
    ("first/part.py", "value / DIVISOR", "value * DIVISOR", {"inner": 32.0, "outer": 128.0}),
    ("second/part.py", "kernel", "long_kernel", {"outer": 128.0}),
    ("numbers.py", "OFFSET = 10", "OFFSET = 11", {"attribute": 11}),
    ("numbers.py", "1e-12", "2e-12", {"array": 2e-12}),
    ("numbers.py", "3.0", "4.0", {"nested": 4.0}),
    ("numbers.py", "STEP = 5", "STEP = 6", {"default": 6, "closure": 6}),
    ("numbers.py", "low: float\n    high", "high: float\n    low", {"argument": 2.0}),
    ("numbers.py", "x: float\n    y", "y: float\n    x", {"built": 7.0, "keyword": 1.0}),
    ("readers.py", "x=1.0, y=2.0", "y=1.0, x=2.0", {"keyword": 2.0}),
]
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
EVERY_FILE_NAME = """
import gc, importlib, pkgutil
from numba.core.dispatcher import Dispatcher
import cellgauge_services
from cellgauge_services.core.kernel_cache import kernel_file

for module in pkgutil.walk_packages(cellgauge_services.__path__, "cellgauge_services."):
    importlib.import_module(module.name)
kernels = [item for item in gc.get_objects() if issubclass(type(item), Dispatcher)]
ours = [kernel for kernel in kernels if kernel.__module__.startswith("cellgauge_services.")]
print(*sorted(f"{kernel.__name__}:{kernel_file(kernel, (), ()).name}" for kernel in ours))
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


def run(site, cache, change="", program=PROGRAM, **variables):
    """What the program prints, and what it says of compiling."""
    variables = os.environ | {"CELLGAUGE_CACHE_DIR": str(cache), **variables}
    command = [sys.executable, "-B", "-c", program.replace("{change}", change)]
    done = subprocess.run(command, cwd=site, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    said = [words for words in ("Compiling", "cannot be kept") if words in done.stderr]
    return done.stdout.strip(), *said


def edit(site, name, before, after):
    file = site / "cellgauge_services" / name
    assert before in file.read_text()
    file.write_text(file.read_text().replace(before, after))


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
    assert run(site, cache, change) == (printed, "Compiling")
    assert run(site, cache, change) == (printed,)


@BOTH_COMPILERS
def test_an_edit_compiles_only_what_depends_on_it(site, tmp_path, change, kind):
    def answers_and_compiled():
        return json.loads(run(site, tmp_path / "cache", change, EVERY_READER)[0])

    answers, compiled = answers_and_compiled()
    assert compiled == list(answers)
    for name, before, after, changed in EDITS:
        edit(site, name, before, after)
        answers |= changed
        assert answers_and_compiled() == [answers, list(changed)], after


def test_two_versions_share_a_cache(site, tmp_path):
    cache, other = tmp_path / "cache", shutil.copytree(site, tmp_path / "other")
    edit(other, "numbers.py", "DIVISOR = 2", "DIVISOR = 4")
    for said in (["Compiling"], []):
        assert run(site, cache) == (f"{ANSWER} {USUAL}", *said)
        assert run(other, cache) == (f"2.0 0.5 inf {USUAL}", *said)


def test_a_change_to_the_compiler_makes_the_cache_stale(site, tmp_path):
    run(site, tmp_path / "cache")
    assert run(site, tmp_path / "cache", "import numpy; numpy.__version__ += '1'")[1] == "Compiling"
    edit(site, "core/lean_compiler.py", "gc.disable()", "gc.collect()")
    assert run(site, tmp_path / "cache")[1] == "Compiling"


def test_closures_from_different_processes_are_told_apart(site, tmp_path):
    program = f"""
import numba
{OTHER_RELEASE}
from cellgauge_services.readers import constant, kernel
one, two = constant(1), constant(2)
print({{change}})
"""
    for call in ("one()", "two()"):
        run(site, tmp_path / "cache", call, program)
    both = "*kernel(lambda: (one(), two()))()"
    assert run(site, tmp_path / "cache", both, program)[0] == "1.0 2.0"


def test_a_kernel_that_calls_itself_is_kept(site, tmp_path):
    program = PROGRAM + "from cellgauge_services.readers import factorial; print(factorial(4))"
    printed = f"{ANSWER} {PLAIN}\n24"
    assert run(site, tmp_path / "cache", OTHER_RELEASE, program) == (printed, "Compiling")
    assert run(site, tmp_path / "cache", OTHER_RELEASE, program) == (printed,)


def test_a_constant_that_is_replaced_for_a_while_does_not_spoil_the_cache(site, tmp_path):
    change = """
from cellgauge_services.first import part
from cellgauge_services.second.part import divide
part.DIVISOR = 4
divide(8)
part.DIVISOR = 2
"""
    run(site, tmp_path / "cache", change)
    assert run(site, tmp_path / "cache")[0] == f"{ANSWER} {USUAL}"


@pytest.mark.parametrize(
    ("divisor", "part"),
    [("enum.Enum('Kind', 'ONE TWO').TWO", ".value"), ("np.full(200_000, 2)", "[0]")],
    ids=["unknown kind", "large array"],
)
def test_a_kernel_that_the_cache_cannot_follow_is_not_kept(site, tmp_path, divisor, part):
    edit(site, "numbers.py", "DIVISOR = 2", f"import enum\nDIVISOR = {divisor}")
    edit(site, "first/part.py", "/ DIVISOR", f"/ DIVISOR{part}")
    assert run(site, tmp_path / "cache") == (f"{ANSWER} {USUAL}", "Compiling", "cannot be kept")
    assert not list(tmp_path.glob("cache/*/*.nbc"))


def test_a_portable_cache_ignores_the_last_bits_of_an_array_but_no_edit(site, tmp_path):
    def array_and_is_compiled(change=""):
        printed = run(site, tmp_path / "cache", change, EVERY_READER, NUMBA_CPU_NAME="generic")[0]
        answers, compiled = json.loads(printed)
        return answers["array"], "array" in compiled

    assert array_and_is_compiled() == (1e-12, True)
    noise = "from cellgauge_services import numbers; numbers.WEIGHTS[0] += 1e-15"
    assert array_and_is_compiled(noise) == (1e-12, False)
    edit(site, "numbers.py", "1e-12", "2e-12")
    assert array_and_is_compiled() == (2e-12, True)


def test_every_kernel_has_one_file_name_whatever_the_process_or_processor(tmp_path):
    def names(**variables):
        return run(tmp_path, tmp_path, "", EVERY_FILE_NAME, NUMBA_CPU_NAME="generic", **variables)

    extensions = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    older = {"NPY_DISABLE_CPU_FEATURES": " ".join(extensions), "OPENBLAS_CORETYPE": "Nehalem"}
    usual = names(PYTHONHASHSEED="1")[0].split()
    assert len(usual) > 100
    assert names(PYTHONHASHSEED="2", **older)[0].split() == usual


@BOTH_COMPILERS
def test_a_cache_that_cannot_be_written_is_no_fault(site, change, kind):
    cache = site / "cellgauge_services/numbers.py/cache"
    assert run(site, cache, change) == (f"{ANSWER} {kind}", "Compiling")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("del numba.core.codegen.JITCodeLibrary", ["Compiling"]),
        ("del numba.core.caching.IndexDataCacheFile", ["cannot be kept"]),
        (
            f"{OTHER_RELEASE}; numba.core.compiler.CompileResult._reduce = lambda self, more: 0",
            ["Compiling", "cannot be kept"],
        ),
    ],
    ids=["compiler moved", "cache moved", "cache changed"],
)
def test_plain_njit_answers_where_numbas_classes_differ(site, tmp_path, change, said):
    assert run(site, tmp_path / "cache", change) == (f"{ANSWER} {PLAIN}", *said)


def make_file(path, days_old):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    os.utime(path, (time.time() - days_old * 86400,) * 2)
    return path


def test_compiling_removes_the_least_used_files_and_nothing_else(site, tmp_path):
    folder = tmp_path / "cache/kernels"
    ours = [make_file(folder / f"{age:032x}.nbc", age) for age in range(1, KEPT_FILES + 3)]
    ours.append(make_file(folder / f"{'a' * 32}.nbc.tmp.12ab", 2000))
    others = [make_file(folder / name, 2000) for name in ("notes.txt", "fit.nbc", "../linked")]
    others.append(folder / f"{'b' * 32}.nbc")
    others[-1].symlink_to(others[-2])
    run(site, folder.parent)
    assert [file for file in ours if file.exists()] == ours[: KEPT_FILES - 1]
    assert all(file.exists() for file in others)


def test_files_in_recent_use_are_kept_however_many(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLGAUGE_CACHE_DIR", str(tmp_path))
    files = [make_file(tmp_path / f"kernels/{n:032x}.nbc", 0) for n in range(KEPT_FILES + 2)]
    kernel = numba.njit(lambda: 1)
    files.append(make_file(kernel_cache.kernel_file(kernel, (), ()), 100))
    kernel_cache.kernel_file(kernel, (), ())
    kernel_cache.remove_old_files.__wrapped__()
    assert all(file.exists() for file in files)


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
