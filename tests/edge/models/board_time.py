"""The ESP32's `time`, on a virtual clock: ticks that wrap at 2**30, and an epoch of 2000.

Virtual time moves only when every task is waiting, so a busy computer changes nothing. Sockets and their
deadlines stay real.
"""

import asyncio
import sys
import time as real_time
from asyncio import core

import board_thread

_PERIOD = 1 << 30
_EPOCH_S = 946_684_800
_sleepers = core.TaskQueue()

now_us = 0
ticks_at_start = _PERIOD - 20_000
rtc_at_start = 0
timer = watchdog = None
wakes = 0


def ticks_ms():
    return (ticks_at_start + now_us // 1000) % _PERIOD


def ticks_us():
    return (ticks_at_start * 1000 + now_us) % _PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2


def time():
    return rtc_at_start + now_us // 1_000_000


def gmtime(seconds):
    return real_time.gmtime(seconds + _EPOCH_S)[:8]


def mktime(moment):
    return real_time.mktime(moment) - _EPOCH_S  # the tests set TZ to UTC


def sleep(seconds):
    block(seconds * 1000)


def block(ms):
    """Time passes inside a C call. Timer callbacks queue up, eight at most, and then come at once."""
    global now_us
    now_us += int(ms * 1000)
    if timer and timer.due <= now_us:
        missed = (now_us - timer.due) // timer.period + 1
        timer.due += missed * timer.period
        for _ in range(min(missed, 8)):
            timer.callback(timer)


def wait(ms):
    """Time passes inside a C call that lets go of the interpreter's lock, so only other threads can run."""
    if board_thread.in_main():
        block(ms)
    elif ms:
        board_thread.park(ms)


def _advance(to_us):
    global now_us
    while timer and timer.due <= to_us:
        now_us = timer.due
        timer.due += timer.period
        timer.callback(timer)
    now_us = max(now_us, to_us)
    if watchdog:
        watchdog.check()


def _sleep_ms(ms):
    if ms <= 0:
        yield from core.sleep_ms(0)
    else:
        _sleepers.push(core.cur_task, now_us + ms * 1000)
        core.cur_task.data = _sleepers
        yield


async def run(ms):
    global wakes
    until = now_us + ms * 1000
    while True:
        await core.sleep_ms(0)
        ready = core._task_queue.peek()
        if ready and ready.ph_key <= core.ticks():
            continue
        sleeper = _sleepers.peek()
        if not sleeper or sleeper.ph_key > until:
            return _advance(until)
        _advance(sleeper.ph_key)
        wakes += 1
        core._task_queue.push(_sleepers.pop())


def install():
    sys.modules["time"], sys.modules["_thread"] = sys.modules[__name__], board_thread
    asyncio.sleep_ms = _sleep_ms
