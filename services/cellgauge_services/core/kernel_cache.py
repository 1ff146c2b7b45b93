"""Where compiled kernels are kept between runs, and how processes share the work of compiling.

Each version of the sources has a folder of its own, so several may run on one cache at once.
"""

import hashlib
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from cellgauge.version import __version__

PACKAGE = Path(__file__).resolve().parents[1]
OUR_FOLDER = re.compile(r"kernels-[0-9a-f]{24}")
OUR_FILE = re.compile(r".+\.nb[ic](\.tmp\.\w+)?")
"""Numba's indexes and machine code, and what a save that was cut short leaves of them."""
KEPT_FOLDERS = 8  # Assumed: more versions than one machine runs. Each takes 4 to 7 MB.
RECENT_USE_S = 3600.0  # Assumed: far longer than a start, after which kernels are in memory.

logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    """`CELLGAUGE_CACHE_DIR`, else the user's cache folder."""
    if chosen := os.environ.get("CELLGAUGE_CACHE_DIR"):
        return Path(chosen)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home, "cellgauge")


def kernel_folder(source: str) -> Path:
    """The folder for the kernels of the file `source`. Asking for it counts as using it."""
    folder = cache_folder() / f"kernels-{_digest(source)}"
    with suppress(OSError):
        os.utime(folder)
    return folder


@cache
def _digest(source: str) -> str:
    """The cache's key for the kernels of the file `source`: one for all files of the services."""
    path = Path(source).resolve()
    own = b"" if path.is_relative_to(PACKAGE) else path.read_bytes()
    releases = f"{__version__} {numba.__version__}".encode()
    return hashlib.sha256(_package_hash() + releases + own).hexdigest()[:24]


@cache
def _package_hash() -> bytes:
    """Of every module's name and content, but not of where or when it was installed."""
    whole = hashlib.sha256()
    modules = (path for path in PACKAGE.rglob("*.py") if path.stem.isidentifier())
    for name, path in sorted((path.relative_to(PACKAGE).as_posix(), path) for path in modules):
        whole.update(name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return whole.digest()


def remove_old_folders() -> None:
    """Keep the folders that were used last, and any in recent use. Only our own files are removed.

    A process that loses its folder loses only time: it compiles what it had not yet loaded.
    """
    last_used = {}
    for folder in cache_folder().glob("kernels-*"):
        with suppress(OSError):
            if OUR_FOLDER.fullmatch(folder.name) and not folder.is_symlink():
                last_used[folder] = folder.stat().st_mtime
    for folder in sorted(last_used, key=last_used.__getitem__)[:-KEPT_FOLDERS]:
        with suppress(OSError):
            files = list(folder.iterdir())
            is_ours = all(OUR_FILE.fullmatch(file.name) for file in files)
            if is_ours and time.time() - last_used[folder] > RECENT_USE_S:
                for file in files:
                    file.unlink()
                folder.rmdir()


@cache
def announce_compiling() -> None:
    logger.info(
        "Compiling for this processor takes a minute or so, once; the result is kept in %s",
        cache_folder(),
    )


@contextmanager
def claim(function: Callable[..., Any], wait: bool) -> Iterator[bool]:
    """Keep other processes from compiling `function` meanwhile. False if one already is.

    Where no lock can be had, as in a read-only folder, each process compiles for itself.
    """
    path = cache_folder() / "locks" / f"{function.__module__}.{function.__name__}"
    is_free = True
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                lock = stack.enter_context(path.open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except OSError as error:
                is_free = not isinstance(error, BlockingIOError)
        yield is_free


def share_out(*warm_ups: Callable[[], object]) -> None:
    """Run them all, but leave to the last those that another process is at."""
    postponed = []
    for warm_up in warm_ups:
        with claim(warm_up, wait=False) as is_free:
            if is_free:
                warm_up()
            else:
                postponed.append(warm_up)
    for warm_up in postponed:
        warm_up()
