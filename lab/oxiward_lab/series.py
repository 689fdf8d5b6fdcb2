"""SpO2 and pulse against time, as a reference oximeter or a watch logs them."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from itertools import chain
from pathlib import Path
from statistics import fmean, median_low

import numpy as np

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, listed, number, quoted, words
from oxiward_core.files.options import Ambiguous, Options
from oxiward_core.files.oximetry.reader import Reader
from oxiward_core.files.oximetry.upload import Upload
from oxiward_core.files.oximetry.vital_columns import NO_COLUMN
from oxiward_core.files.source import Source, WrongKind
from oxiward_core.files.table import Row, Table, find_column, heading
from oxiward_lab.methods.dsp import Signal
from oxiward_lab.recordings import Gap, Recording

MAX_SECONDS = 31 * 86_400
SHORTEST_OUTAGE_S, LONGEST_STEP_S = 5, 90
_NAMES = {"spo2": {"spo2", "sao2", "oxygen", "saturation"}, "pulse": {"pulse", "pr", "hr", "heart", "bpm"}}
_NOT_VALUES = {"status", "alarm", "reminder", "quality", "valid", "flag"}
_ELAPSED = {"t", "time", "elapsed", "second", "seconds", "minute", "minutes"}
_RANGES = {"spo2": (40, 100), "pulse": (20, 250)}  # outside them are the markers 0, 127 and 255
# Only the time between rows matters here, so any answer to these questions will do.
_ANY_DATE = {"date": "2020-01-01", "date_order": "dmy"}

_Reading = tuple[float, float | None, float | None]  # seconds, SpO2, pulse


@dataclass
class Series:
    """Values by the whole second from the start."""

    spo2: dict[int, float] = field(default_factory=dict)
    pulse: dict[int, float] = field(default_factory=dict)
    start_ms: int | None = None  # known where the file has times of day


def between_rows(values: dict[int, float]) -> Callable[[Signal], Signal]:
    """Reads a log at any second, be it a device's or one kept by hand. Its outages stay NaN."""
    if not values:
        return lambda t: np.full(len(t), np.nan)
    logged, known = np.array(sorted(values.items()), dtype=float).T
    usual_step = median_low(np.diff(logged).tolist()) if len(logged) > 1 else 0
    longest = min(max(1.5 * usual_step, SHORTEST_OUTAGE_S), LONGEST_STEP_S)

    def at(t: Signal) -> Signal:
        after = np.minimum(np.searchsorted(logged, t), len(logged) - 1)
        bridged = (logged[after] == t) | (logged[after] - logged[np.maximum(after - 1, 0)] <= longest)
        return np.where(bridged, np.interp(t, logged, known, left=np.nan, right=np.nan), np.nan)

    return at


def series_in_recording(recording: Recording, spo2_column: str | None = None) -> Series:
    """The values that some devices log beside their raw samples."""
    series = Series()
    for vital, choice in (("spo2", spo2_column), ("pulse", None)):
        index = _column(recording.names, vital, choice)
        if index is None:
            continue
        values, position = getattr(series, vital), 0
        for value in recording.column(str(index + 1)):
            position += value.samples if isinstance(value, Gap) else 1
            if isinstance(value, float) and _is_measured(vital, value):
                values[-int(-position // recording.rate)] = value
    return series


def read_series(path: Path, column: str | None = None, vital: str = "spo2", zone: tzinfo = UTC) -> Series:
    """A table with a column of seconds or minutes gone, or an oximeter's export, from its first row on.

    `vital` is the one that is needed, and `column` says where it is if several could be.
    """
    options = Options(spo2_column=column or "")
    if vital == "pulse":
        options = Options(spo2_column=NO_COLUMN, pulse_column=column or "")
    try:
        with suppress(WrongKind):  # not a table, but perhaps an oximeter's binary file
            table = Table(Source(path, Reader.max_bytes))
            names, rows = named_rows(table)
            clock = next((index for index, name in enumerate(names) if _ELAPSED & set(words(name))), None)
            gone = number(cell_at(table.sample[len(table.sample) // 2][1], clock), table.decimal)
            if clock is not None and gone is not None and gone < 1e8:
                return collect(_elapsed_readings(names, rows, clock, options, table.decimal))
        with _export(path, options, zone) as export:
            start = next(export.readings()).t
            readings = (((each.t - start) / 1000, each.spo2, each.pulse) for each in export.readings())
            return replace(collect(readings), start_ms=start)
    except Invalid as error:
        raise Invalid(f"{path}: {str(error).replace(f'{vital}_column', '--column')}") from None


def collect(readings: Iterable[_Reading]) -> Series:
    found: dict[str, dict[int, list[float]]] = {vital: defaultdict(list) for vital in _RANGES}
    for second, *values in readings:
        if not 0 <= second <= MAX_SECONDS:
            raise Invalid(f"Its times must be within {MAX_SECONDS // 86_400} days of its start.")
        for vital, value in zip(found, values, strict=True):
            if value is not None and _is_measured(vital, value):
                found[vital][round(second)].append(value)
    spo2, pulse = ({second: fmean(each) for second, each in found[vital].items()} for vital in found)
    return Series(spo2, pulse)


def named_rows(table: Table) -> tuple[list[str], Iterator[Row]]:
    """The column names, and the rows below them."""
    rows, above = table.rows(), list[Row]()
    for row in rows:
        has_number = any(number(cell, table.decimal) is not None for cell in row[1])
        if has_number and (names := heading(above, len(row[1]))):
            return names, chain([row], rows)
        above = [*above[-20:], row]
    return [], iter(())


def _export(path: Path, options: Options, zone: tzinfo) -> Upload:
    a_year_on = round(1000 * (time.time() + 366 * 86_400))  # a day taken for a month may lie ahead
    try:
        return Upload([(path.name, path)], options, zone, a_year_on)
    except Ambiguous as error:
        known = _ANY_DATE if options.spo2_column == NO_COLUMN else _ANY_DATE | {"pulse_column": NO_COLUMN}
        if any("its start" in each.message for each in error.questions):
            known = known | {"date": "2020-01-01T00:00:00"}
        answers = {each.option: known[each.option] for each in error.questions if each.option in known}
        if open_questions := [each for each in error.questions if each.option not in answers]:
            raise Ambiguous(open_questions) from None
        return Upload([(path.name, path)], replace(options, **answers), zone, a_year_on)


def _elapsed_readings(
    names: list[str], rows: Iterator[Row], clock: int, options: Options, decimal: str
) -> Iterator[_Reading]:
    columns = _column(names, "spo2", options.spo2_column), _column(names, "pulse", options.pulse_column)
    if columns == (None, None):
        raise Invalid(f"No column is plainly SpO2 or pulse. It has {listed(names)}.")
    spelled = set(words(names[clock]))
    unit = 0.001 if "ms" in spelled else 60 if spelled & {"min", "minute", "minutes"} else 1
    for line, cells in rows:
        gone, spo2, pulse = (number(cell_at(cells, index), decimal) for index in (clock, *columns))
        if gone is not None:
            yield gone * unit, spo2, pulse
        elif (spo2 or pulse) and not any(map(str.isalpha, cells)):  # a word marks a row of totals
            raise Invalid(f"The time on line {line}, {quoted(cell_at(cells, clock))}, cannot be read.")


def _column(names: list[str], vital: str, choice: str | None) -> int | None:
    if choice:
        return None if choice == NO_COLUMN else find_column(names, choice, "--column")
    spelled = [{*words(name), "".join(words(name))} for name in names]
    found = [index for index, each in enumerate(spelled) if each & _NAMES[vital] and not each & _NOT_VALUES]
    if len(found) > 1 and vital == "spo2":
        raise Invalid(f"SpO2 could be any of {listed([names[index] for index in found])}. Give --column.")
    return found[0] if len(found) == 1 else None


def _is_measured(vital: str, value: float) -> bool:
    return _RANGES[vital][0] <= value <= _RANGES[vital][1]
