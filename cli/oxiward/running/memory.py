"""Keeps the long-running processes small, and quick to start."""

import gc
import importlib
import sys

COLLECT_EVERY = 50_000  # objects; at the usual 700, imports and a batch's lists are walked again and again
_YOUNG_EVERY_S = 2
_TRIM_EVERY_S = 20
_ALL_EVERY_S = 300
_M_ARENA_MAX = -8
# Each of these loads the other if it is installed, for a feature that is not used here: 13 MB in all.
_NEEDLESS = {"nats": "aiohttp", "httpx": "httpx._main"}


def import_lean_libraries() -> None:
    for library, needless in _NEEDLESS.items():
        if needless not in sys.modules:
            sys.modules[needless] = None  # type: ignore[assignment]  # importing it now fails
            try:
                importlib.import_module(library)
            finally:
                del sys.modules[needless]


def prepare_process() -> None:
    gc.set_threshold(COLLECT_EVERY)
    _call_libc("mallopt", _M_ARENA_MAX, 1)  # glibc gives each thread a heap of its own, and keeps them all


def tidy(second: int) -> None:
    """Call it each second. Counting objects alone, a quiet process would gather garbage for hours."""
    if second % _ALL_EVERY_S == 0:
        gc.collect()
    elif second % _YOUNG_EVERY_S == 0:
        gc.collect(1)
    if second % _TRIM_EVERY_S == 0:
        _call_libc("malloc_trim", 0)


def _call_libc(name: str, *arguments: int) -> None:
    import ctypes

    if function := getattr(ctypes.CDLL(None), name, None):
        function(*arguments)
