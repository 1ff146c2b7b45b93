"""Tells glibc's allocator when to keep freed memory and when to hand it back."""

import ctypes
import gc
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # From glibc's malloc.h.
KEPT_BYTES = 128 * 2**20  # About what one part of a log takes while it is assessed.
LARGEST_REUSED_BYTES = 32 * 2**20  # From mallopt(3): the highest threshold that glibc takes.


def reuse_memory(kept_bytes: int = KEPT_BYTES) -> None:
    """Lets each step use the memory that the last one freed, whichever thread runs it.

    Otherwise glibc hands each large array back to the system, and the next step faults every page
    in again, which takes a tenth to a quarter of the CPU time. This sets the whole process, so it
    is for a command or a worker, and not for the library.
    """
    gc.freeze()  # Spares the collector from walking every imported module again and again.
    if glibc := _glibc():
        glibc.mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED_BYTES)
        glibc.mallopt(M_ARENA_MAX, 1)
        glibc.mallopt(M_TRIM_THRESHOLD, kept_bytes)


def release_freed_memory() -> None:
    """Before a large step, whose peak would otherwise add to what earlier ones left behind."""
    if glibc := _glibc():
        glibc.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
