"""The frame that a device publishes. A fault in one field never costs a vital that can be read."""

from collections.abc import Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from oxiward_core.base.reading import EXTRAS
from oxiward_core.base.time_units import END_OF_TIME, HOUR
from oxiward_core.errors import Invalid
from oxiward_core.frames import loose_json

MAX_BYTES = 64 * 1024
MAX_READINGS = 600
MAX_WAVE_SECONDS = 30

_Length = Meta(min_length=1, max_length=MAX_READINGS)
_Column = list[float | None]
_Numbers = Annotated[_Column, _Length] | float | None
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


class Wire(msgspec.Struct, gc=False):
    """An Oxiward frame. Unknown fields are ignored."""

    v: Literal[1]
    t: float | None = None
    dt: Annotated[float, Meta(ge=1, le=HOUR)] | None = None
    spo2: _Numbers = None
    pulse: _Numbers = None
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
    spot: Any = None


class _Outline(msgspec.Struct, gc=False):
    t: float
    spo2: Annotated[_Column, _Length]


_read_wire = msgspec.json.Decoder(Wire).decode
_read_outline = msgspec.json.Decoder(_Outline).decode
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_extras_of = attrgetter(*EXTRAS)
_TYPES = {field.name: field.type for field in msgspec.structs.fields(Wire)}
_VITALS = ("spo2", "pulse")
_NUMBER_LISTS = (*_VITALS, *(name for name in EXTRAS if _TYPES[name] == _Numbers))


class Frame(msgspec.Struct, gc=False):
    """What a device claims. placement.py decides when it was measured."""

    t: int | None
    """0 if it gave a time that cannot be read."""
    dt: float
    spo2: Sequence[float | None]
    pulse: Sequence[float | None]
    extras: dict[str, Sequence[Any]]
    battery: float | None = None
    wave: Wave | None = None
    fault: str = ""
    """What could not be read, beside what could."""
    estimated: bool = False
    """The device worked `t` out afterwards. It is good enough to go by, and is marked like a placed one."""
    spot: bool = False
    other_version: bool = False
    parts: int = 1
    """How many of the device's frames it was joined from."""

    def times_from(self, start: int) -> list[int]:
        count, step = len(self.spo2), int(self.dt)
        if step == self.dt:
            return list(range(start, start + count * step, step))
        return [start + int(i * self.dt + 0.5) for i in range(count)]

    def select(self, positions: Sequence[int]) -> "Frame":
        spo2, pulse, *more = (
            [column[i] for i in positions] for column in (self.spo2, self.pulse, *self.extras.values())
        )
        extras = dict(zip(self.extras, more, strict=True))
        return msgspec.structs.replace(self, spo2=spo2, pulse=pulse, extras=extras)


def decode(payload: bytes) -> Frame:
    if len(payload) > MAX_BYTES:
        raise Invalid(f"The frame is {len(payload):,} bytes; the limit is {MAX_BYTES:,}.")
    faults: list[str] = []
    try:
        wire = _read_wire(payload)
    except _UNREADABLE as error:
        wire = _read_by_field(payload, str(error), faults)

    spo2, pulse = wire.spo2, wire.pulse
    if not (type(spo2) is list and type(pulse) is list and len(spo2) == len(pulse) > 0):
        spo2, pulse = _of_one_length(_column(spo2), _column(pulse), payload, faults)
    count = len(spo2)
    extras: dict[str, Sequence[Any]] = {}
    for name, given in zip(EXTRAS, _extras_of(wire), strict=False):
        if given is not None:
            column = given if type(given) is list else [given]
            if len(column) == count:
                extras[name] = column
            else:
                faults.append(f"`{name}` has {len(column)} values for {count} readings, and was left out.")

    return Frame(
        None if wire.t is None else _time(wire.t),
        wire.dt or 1000,
        spo2,
        pulse,
        extras,
        wire.battery,
        wire.wave,
        " ".join(faults)[:300] if faults else "",
        wire.t_estimated is True,
        wire.spot in (True, "true"),
        wire.v != 1,
    )


def claim(payload: bytes) -> tuple[int | None, bool]:
    """A frame's `t`, and whether it begins with an SpO2. It refuses what `decode` does, and is quicker."""
    if len(payload) <= MAX_BYTES:
        try:
            outline = _read_outline(payload)
            return _time(outline.t), outline.spo2[0] is not None
        except _UNREADABLE:
            pass
    frame = decode(payload)
    return frame.t, frame.spo2[0] is not None


def _time(t: float) -> int:
    return round(t) if 0 <= t < END_OF_TIME else 0


def _of_one_length(
    spo2: _Column, pulse: _Column, payload: bytes, faults: list[str]
) -> tuple[_Column, _Column]:
    count = max(len(spo2), len(pulse))
    # A bare null is a reading with no value; a frame that names neither vital is no frame.
    if not count and not any(name in loose_json.fields(payload, _VITALS) for name in _VITALS):
        raise Invalid("The frame has neither `spo2` nor `pulse`.")
    if spo2 and pulse and len(spo2) != len(pulse):
        faults.append(f"`spo2` has {len(spo2)} values and `pulse` has {len(pulse)}.")
    count = count or 1
    return spo2 + [None] * (count - len(spo2)), pulse + [None] * (count - len(pulse))


def _column(given: _Column | float | None) -> _Column:
    return given if isinstance(given, list) else [] if given is None else [given]


def _read_by_field(payload: bytes, complaint: str, faults: list[str]) -> Wire:
    given = loose_json.fields(payload, _TYPES)
    if all(isinstance(given.get(name, {}), dict) or given[name] == [] for name in _VITALS):
        raise Invalid(f"The frame cannot be read: {complaint}"[:300])
    kept: dict[str, Any] = {}
    for name, value in given.items():
        try:
            kept[name] = msgspec.convert(value, _TYPES[name])
            continue
        except (msgspec.ValidationError, OverflowError, RecursionError, UnicodeError) as error:
            faults.append(f"`{name}`: {error}.")
        if name in _NUMBER_LISTS and isinstance(value, list):
            kept[name] = [loose_json.number(each) for each in value]
        elif (number := loose_json.number(value)) is None:
            kept[name] = 0 if name == "t" else None
        elif name == "v":
            kept[name] = number
        else:
            with suppress(msgspec.ValidationError):
                kept[name] = msgspec.convert(number, _TYPES[name])
    if not faults:
        faults.append(f"{complaint}.")
    if kept.get("v") is None:
        kept["v"] = 1
    return Wire(**kept)
