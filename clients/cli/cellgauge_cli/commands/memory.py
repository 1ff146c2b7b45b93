"""Makes a process cheaper at working on large logs."""

import ctypes
import gc
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # From glibc's malloc.h.
KEPT_BYTES = 128 * 2**20  # Assumed: about what one part of a log takes while it is assessed.
LARGEST_REUSED_BYTES = 32 * 2**20  # From mallopt(3): the highest threshold that glibc takes.


def reuse_memory() -> None:
    """Lets each step use the memory that the last one freed, whichever thread runs it.

    Otherwise glibc hands each large array back to the system, and the next step faults every page
    in again. That took a tenth of the CPU time on a fleet, and a quarter on a year of one car.
    """
    gc.freeze()
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED_BYTES)
        mallopt(M_ARENA_MAX, 1)
        mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)
