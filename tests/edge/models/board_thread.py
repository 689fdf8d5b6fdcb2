"""The ESP32's `_thread`. Threads are real, and one runs at a time, as under the board's interpreter lock."""

import _thread
import asyncio

_MAIN = _thread.get_ident()
_handed_back = _thread.allocate_lock()
_handed_back.acquire()

alive = 0
has_memory = True


def stack_size(size):
    """This computer's calls need a larger stack than the board's."""


def in_main():
    return _thread.get_ident() == _MAIN


def start_new_thread(function, arguments):
    global alive
    if not has_memory:
        raise OSError("can't create thread")
    alive += 1
    _thread.start_new_thread(_run, (function, arguments))
    _handed_back.acquire()


def park(ms):
    """Lets the main thread run until that much virtual time has passed."""
    woken = _thread.allocate_lock()
    woken.acquire()
    asyncio.create_task(_wake(woken, ms))
    _handed_back.release()
    woken.acquire()


def _run(function, arguments):
    global alive
    try:
        function(*arguments)
    finally:
        alive -= 1
        _handed_back.release()


async def _wake(woken, ms):
    await asyncio.sleep_ms(ms)
    woken.release()
    _handed_back.acquire()
