"""The frame that a device publishes, and where its readings fall in time."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from oxiward_core.errors import Invalid
from oxiward_core.readings.model import EXTRAS
from oxiward_core.times import HOUR, MINUTE

MAX_BYTES = 64 * 1024
MAX_READINGS = 600
MAX_WAVE_SECONDS = 30
EARLIEST = 1_577_836_800_000  # 2020
MAX_AHEAD = 2 * MINUTE

_Length = Meta(min_length=1, max_length=MAX_READINGS)
_Numbers = Annotated[list[float | None], _Length] | float | None
_Word = Annotated[str, Meta(max_length=32, pattern=r"^[a-z0-9_]*\Z")]
_Bit = Annotated[int, Meta(ge=0, le=1)]
_Samples = Annotated[list[float], Meta(min_length=1)]


class Wave(msgspec.Struct):
    """Raw signal, 30 s at most."""

    rate: Annotated[float, Meta(ge=1, le=4000)]
    red: _Samples
    ir: _Samples
    t: float | None = None

    def __post_init__(self) -> None:
        if len(self.red) != len(self.ir):
            raise ValueError("`red` and `ir` differ in length")
        if len(self.red) > MAX_WAVE_SECONDS * self.rate + 1:
            raise ValueError(f"it is longer than {MAX_WAVE_SECONDS} s")

    @property
    def duration(self) -> int:
        return round(len(self.red) * 1000 / self.rate)


class _Essentials(msgspec.Struct, gc=False):
    v: Literal[1]
    t: float | None = None
    dt: Annotated[float, Meta(ge=1, le=HOUR)] | None = None
    spo2: _Numbers = None
    pulse: _Numbers = None


class Wire(_Essentials):
    """An Oxiward frame. Unknown fields are ignored."""

    pi: _Numbers = None
    quality: _Numbers = None
    resp: _Numbers = None
    ratio: _Numbers = None
    pvi: _Numbers = None
    rmssd: _Numbers = None
    irregular: Annotated[list[_Bit | bool | None], _Length] | _Bit | bool | None = None
    reason: Annotated[list[_Word | None], _Length] | _Word | None = None
    battery: Annotated[float, Meta(ge=0, le=100)] | None = None
    wave: Wave | None = None
    t_estimated: Any = None


_read_wire = msgspec.json.Decoder(Wire).decode


class Frame(msgspec.Struct, gc=False):
    times: Sequence[int]
    spo2: Sequence[float | None]
    pulse: Sequence[float | None]
    extras: dict[str, Sequence[Any]]
    placed: bool
    clock_wrong: bool
    battery: float | None
    wave: Wave | None
    fault: str | None
    """What was left out of a frame whose SpO2 and pulse could still be read."""
    estimated: bool = False
    """The device worked `t` out afterwards. It is good enough to go by, and is marked like a placed one."""


def decode(payload: bytes, arrived_at: int) -> Frame:
    if len(payload) > MAX_BYTES:
        raise Invalid(f"The frame is {len(payload):,} bytes; the limit is {MAX_BYTES:,}.")
    try:
        wire, fault = _read(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise Invalid(f"The frame cannot be read: {error}"[:300]) from None

    spo2, pulse = _vitals(wire, payload)
    extras: dict[str, Sequence[Any]] = {}
    for name in EXTRAS:
        if (given := getattr(wire, name)) is not None:
            column = given if isinstance(given, list) else [given]
            if len(column) == len(spo2):
                extras[name] = column
            else:
                fault = f"`{name}` has {len(column)} values for {len(spo2)} readings, and was left out."

    step = wire.dt or 1000
    span = round((len(spo2) - 1) * step)
    # The end counts too: readings dated ahead would pass for the latest, and make true ones look old.
    trusted = wire.t is not None and wire.t >= EARLIEST and wire.t + span <= arrived_at + MAX_AHEAD
    start = round(wire.t) if wire.t is not None and trusted else arrived_at - span
    if step == int(step):
        times = list(range(start, start + span + 1, int(step)))
    else:
        times = [start + int(i * step + 0.5) for i in range(len(spo2))]
    wave = wire.wave
    if wave and not (trusted and wave.t is not None and EARLIEST <= wave.t <= arrived_at + MAX_AHEAD):
        wave.t = times[-1] - wave.duration
    clock_wrong, estimated = not trusted and wire.t is not None, wire.t_estimated is True
    return Frame(times, spo2, pulse, extras, not trusted, clock_wrong, wire.battery, wave, fault, estimated)


def _read(payload: bytes) -> tuple[Wire, str | None]:
    try:
        return _read_wire(payload), None
    except msgspec.ValidationError as error:
        # A bad battery level or waveform must not cost the SpO2 that came with it.
        wire = Wire(**msgspec.structs.asdict(msgspec.json.decode(payload, type=_Essentials)))
        return wire, f"Only SpO2 and pulse were kept: {error}"[:300]


def _vitals(wire: Wire, payload: bytes) -> tuple[Sequence[float | None], Sequence[float | None]]:
    spo2 = wire.spo2 if isinstance(wire.spo2, list) else [wire.spo2]
    pulse = wire.pulse if isinstance(wire.pulse, list) else [wire.pulse]
    if wire.spo2 is None and wire.pulse is None:
        # A bare null is a reading with no value; a frame that names neither field is no frame.
        if not {"spo2", "pulse"} & msgspec.json.decode(payload, type=dict[str, msgspec.Raw]).keys():
            raise Invalid("The frame has neither `spo2` nor `pulse`.")
    elif wire.spo2 is None:
        return [None] * len(pulse), pulse
    elif wire.pulse is None:
        return spo2, [None] * len(spo2)
    elif len(spo2) != len(pulse):
        raise Invalid(f"`spo2` has {len(spo2)} values and `pulse` has {len(pulse)}.")
    return spo2, pulse
