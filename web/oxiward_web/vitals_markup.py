"""A patient's present values as markup. It is not a template, since a live list draws it for every frame."""

from collections.abc import Iterator, Mapping

from markupsafe import Markup, escape

from oxiward_core.base.time_units import rfc3339
from oxiward_core.overview.ward_list import DeviceState, LatestValues, Measured
from oxiward_core.rules.memory import FRESH_FOR
from oxiward_core.rules.news2 import News2
from oxiward_web import words

_NO_VALUE = Markup('<b class="value">{}</b>').format(words.NOTHING)
_NO_SCORE = Markup('<b class="score">{}</b>').format(words.NOTHING)

# Only numbers and our own words are put into markup unescaped.


def spo2(latest: LatestValues | None, limits: Mapping[str, float], now: int) -> Markup:
    if latest is None or (value := latest.spo2) is None or latest.fresh_until is None:
        return _NO_VALUE
    level = "urgent" if value < limits["spo2_urgent"] else "warning" if value < limits["spo2_warning"] else ""
    return _value(words.spo2(value).replace("<", "&lt;"), latest.time, latest.fresh_until, now, level)


def pulse(latest: LatestValues | None, limits: Mapping[str, float], now: int) -> Markup:
    if latest is None or (value := latest.pulse) is None or latest.pulse_time is None:
        return _NO_VALUE
    level = "urgent high" if value > limits["pulse_high"] else "urgent" if value < limits["pulse_low"] else ""
    return _value(words.whole(value), latest.pulse_time, latest.pulse_time + _lasts(latest), now, level)


def news2(score: News2 | None) -> Markup:
    if score is None:
        return _NO_SCORE
    level, mark = ("", "") if score.risk == "low" else (" urgent", " !")
    if not score.missing:
        return Markup(f'<b class="score{level}">{score.total}{mark}</b>')
    title = f"At least {score.total}. Missing: {words.news2_missing(score)}"
    return Markup(f'<b class="score{level}" title="{title}">≥{score.total}{mark}</b>')


def age(moment: int, now: int | None = None) -> Markup:
    """Without `now` the script fills it in, and the markup stays the same from second to second."""
    text = words.duration(now - moment) if now else ""
    return Markup(f'<time data-age="{moment:d}" datetime="{rfc3339(moment)}">{text}</time>')


def device(state: DeviceState | None, monitoring: str, discharged: bool, now: int) -> Markup:
    if discharged:
        return Markup()
    if state is None or state.spot:
        return Markup("Spot checks" if monitoring == "spot_checks" else "No device")
    battery = "" if state.battery is None else f"<small>Battery {words.whole(state.battery)}%</small>"
    return Markup(f"{_signal(state, now)} {battery}")


def moments(measured: Measured) -> Iterator[int]:
    """When the markup above changes by the passing of time alone."""
    if latest := measured.latest:
        yield latest.fresh_until or 0
        yield (latest.pulse_time or 0) + _lasts(latest)
    if measured.device:
        yield (measured.device.last_frame_at or 0) + FRESH_FOR + 1


def _value(shown: str, taken: int, until: int, now: int, level: str) -> Markup:
    """It carries the time at which it stops being current, so that it ages even if nothing more arrives."""
    old = " old" if until <= now else ""
    return Markup(f'<b class="value {level}{old}" data-taken="{taken}" data-until="{until}">{shown}</b>')


def _lasts(latest: LatestValues) -> int:
    return latest.fresh_until - latest.time if latest.fresh_until else FRESH_FOR


def _signal(state: DeviceState, now: int) -> str:
    if state.last_frame_at is None:
        return "Nothing sent yet"
    if now - state.last_frame_at > FRESH_FOR:
        return "Phone not sending" if state.reader == "phone" else "Offline"
    if state.reason:
        return escape(words.reason(state.reason))
    if state.quality is None:
        return "Sending"
    return "Good signal" if state.quality >= 70 else "Fair signal" if state.quality >= 40 else "Poor signal"
