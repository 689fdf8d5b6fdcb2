"""An oximeter's decoded readings, and the frames that a device would have sent for them."""

from collections.abc import Sequence

import msgspec

from oxiward_core.base.time_units import EARLIEST, MAX_AHEAD, MINUTE, SECOND
from oxiward_core.frames.decoding import MAX_READINGS


class Sample(msgspec.Struct, array_like=True, gc=False):
    """Stored by position: add new fields at the end, with a default."""

    at: int
    spo2: float | None = None
    pulse: float | None = None
    pi: float | None = None
    reason: str | None = None
    battery: int | None = None
    spot: bool = False
    unsettled: bool = False
    """The oximeter itself says that the value is an early or a doubtful one."""


def as_frames(samples: Sequence[Sample], now: int) -> list[bytes]:
    """A frame for each run at one step, so that every reading keeps its time."""
    runs: list[list[Sample]] = []
    for sample in samples:
        if runs and not EARLIEST <= sample.at <= now + MAX_AHEAD:
            _bridge(runs[-1], sample)
        if runs and _continues(runs[-1], sample):
            runs[-1].append(sample)
        else:
            runs.append([sample])
    return list(map(_frame, runs))


def no_reading(reason: str) -> bytes:
    return msgspec.json.encode({"v": 1, "spo2": None, "reason": reason})


def _bridge(run: list[Sample], sample: Sample) -> None:
    """Frames with impossible times all end at their arrival, so a short gap must not split them."""
    last = run[-1]
    if not (last.spot or sample.spot) and sample.at - last.at <= MINUTE:
        missed = range(last.at + SECOND, sample.at, SECOND)[: MAX_READINGS - len(run)]
        run += [Sample(at, battery=last.battery) for at in missed]


def _continues(run: Sequence[Sample], sample: Sample) -> bool:
    step = sample.at - run[-1].at
    is_in_step = step == run[1].at - run[0].at if len(run) > 1 else 0 < step <= 5 * SECOND
    return is_in_step and len(run) < MAX_READINGS and not (sample.spot or run[-1].spot)


def _frame(run: Sequence[Sample]) -> bytes:
    first, last = run[0], run[-1]
    frame = {"v": 1, "t": max(first.at, 0), "battery": last.battery, "spot": last.spot}
    columns = {name: [getattr(each, name) for each in run] for name in ("spo2", "pulse", "pi", "reason")}
    step = {"dt": run[1].at - first.at} if len(run) > 1 else {}
    return msgspec.json.encode(frame | step | columns)
