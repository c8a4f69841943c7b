"""A process's share of the computer: its cores, its priority and its memory."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from pathlib import Path

_BELOW_NORMAL_PRIORITY = 0x4000


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def give_way() -> None:
    """Let other processes have the cores first, and be the one that is stopped when memory runs out."""
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetPriorityClass(ctypes.c_void_p(-1), _BELOW_NORMAL_PRIORITY)
        return
    with suppress(OSError):
        os.nice(5)
        Path("/proc/self/oom_score_adj").write_text("800")


def give_memory_back() -> None:
    """Return freed memory to the system.

    Results hold large arrays in cycles, and the allocators keep what is freed unless they are asked.
    """
    import pyarrow

    gc.collect()
    pyarrow.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def resident_bytes(process: int) -> int:
    """Measure a process's resident memory; 0 where the system does not say."""
    try:
        return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0
