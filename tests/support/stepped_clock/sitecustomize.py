"""On a server's PYTHONPATH, moves the time of day in its Python processes, and nowhere else."""

import mmap
import os
import time

with open(os.environ["CLOCK_STEP_FILE"], "rb") as file:  # noqa: PTH123
    _seconds = memoryview(mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)).cast("q")
_true_ns = time.time_ns
time.time_ns = lambda: _true_ns() + _seconds[0] * 10**9
time.time = lambda: time.time_ns() / 10**9
