"""The resident memory of a process and of all that it has started."""

import re
from contextlib import suppress
from pathlib import Path

import psutil


def family(pid: int) -> list[psutil.Process]:
    """A process and its descendants; none, if it has ended."""
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def peak_bytes(pid: int) -> int:
    """The sum of each process's high-water mark; its present size where the system keeps none."""
    total = 0
    for process in family(pid):
        with suppress(psutil.Error):
            total += _high_water_mark(process)
    return total


def _high_water_mark(process: psutil.Process) -> int:
    # Linux's getrusage would not do: it carries the parent's peak over into a new program.
    with suppress(OSError):
        if mark := re.search(
            rb"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_bytes()
        ):
            return 1024 * int(mark[1])
    memory = process.memory_info()
    return getattr(memory, "peak_wset", memory.rss)
