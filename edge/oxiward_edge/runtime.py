"""What differs between MicroPython and CPython, and the two ways in which tasks wait."""

import asyncio
import gc
import sys
import time

MICROPYTHON = sys.implementation.name == "micropython"
_COLLECT_AFTER_BYTES = 8192

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Awaitable, Callable, TypeVar

    T = TypeVar("T")

if MICROPYTHON:
    ticks_ms: "Callable[[], Any]" = time.ticks_ms
    ticks_diff: "Callable[[Any, Any], int]" = time.ticks_diff
    sleep_ms: "Callable[[int], Awaitable[None]]" = asyncio.sleep_ms

    async def with_timeout(seconds: float, work: "Awaitable[T]") -> "T":
        return await asyncio.wait_for(work, seconds)

else:

    def ticks_ms() -> "Any":
        return time.monotonic_ns() // 1_000_000

    def ticks_diff(later: "Any", earlier: "Any") -> int:
        return int(later - earlier)

    def sleep_ms(ms: int) -> "Awaitable[None]":
        return asyncio.sleep(ms / 1000)

    async def with_timeout(seconds: float, work: "Awaitable[T]") -> "T":
        # Python 3.11's wait_for can swallow a cancellation.
        async with asyncio.timeout(seconds):
            return await work


# MicroPython reports a refused certificate as ValueError, and a full heap must not end a link for good.
NETWORK_ERRORS = (OSError, EOFError, ValueError, MemoryError, asyncio.TimeoutError)


def collect_often() -> None:
    """Garbage that is left to fill the heap scatters what lives on, until no large block is free."""
    if MICROPYTHON:
        gc.threshold(min(_COLLECT_AFTER_BYTES, gc.mem_free() // 10))


async def first_of(*jobs: "Awaitable[object]") -> None:
    """Run the jobs until one ends, then cancel the rest. Raises what that one raised."""
    ended = asyncio.Event()
    errors: list[Exception] = []

    async def run(job: "Awaitable[object]") -> None:
        try:
            await job
        except Exception as error:
            errors.append(error)
        ended.set()

    tasks = [asyncio.create_task(run(job)) for job in jobs]
    try:
        await ended.wait()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    if errors:
        raise errors[0]


def is_out_of_memory(error: BaseException) -> bool:
    # ENOMEM, a big number in mbedTLS and lwIP's ENOBUFS. The rest of mbedTLS, and threads, use words.
    numbered = error.args[:1] in ((12,), (16,), (105,))
    worded = "ALLOC_FAILED" in str(error) or "create thread" in str(error)
    return numbered or worded or isinstance(error, MemoryError)


def describe(error: BaseException) -> str:
    return (
        "no answer in time" if isinstance(error, asyncio.TimeoutError) else str(error).strip() or repr(error)
    )


def log(message: str) -> None:
    """On the board this shares the serial port with raw samples, whose readers skip lines with a #."""
    sys.stderr.write("# " + message + "\n")
