"""What is known of a minute from the pulse around it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, is_no_value, listed, number, quoted, words
from oxiward_core.files.source import Source
from oxiward_core.files.table import Table
from oxiward_lab.methods.dsp import Signal
from oxiward_lab.series import named_rows

REACH = 3  # minutes to either side
RESTING_PERCENTILE = 10
NAMES = (
    "above_resting",
    "above_window_mean",
    "above_minutes_before",
    "minutes_after_above",
    "spread",
    "above_window_lowest",
    "below_window_highest",
    "next_change",
)
MAX_BYTES = 20 << 20
MAX_MINUTES = 30_000  # an SVM's training time grows with the square of this
_COLUMNS = ("subject", "minute", "pulse", "sedentary")
_LABELS = {"true": True, "yes": True, "false": False, "no": False}


def resting_pulse(pulses: dict[int, float]) -> float:
    return float(np.percentile(list(pulses.values()), RESTING_PERCENTILE))


def features(pulses: dict[int, float]) -> Signal:
    """A row for each of one person's minutes, in order. No window reaches across a break in the record."""
    minutes, resting = np.array(sorted(pulses)), resting_pulse(pulses)
    rows = []
    for run in np.split(minutes, np.flatnonzero(np.diff(minutes) > REACH) + 1):
        pulse = np.interp(np.arange(run[0], run[-1] + 1), run, [pulses[minute] for minute in run])
        window = sliding_window_view(np.pad(pulse, REACH, "edge"), 2 * REACH + 1)
        columns = (
            pulse - resting,
            pulse - window.mean(axis=1),
            pulse - window[:, :REACH].mean(axis=1),
            window[:, REACH + 1 :].mean(axis=1) - pulse,
            window.std(axis=1),
            pulse - window.min(axis=1),
            window.max(axis=1) - pulse,
            window[:, REACH + 1] - pulse,
        )
        rows.append(np.column_stack(columns)[run - run[0]])
    return np.asarray(np.arcsinh(np.vstack(rows) / 2))  # a change of 40 is not twenty times one of 2


class Labelled(NamedTuple):
    rows: Signal
    sedentary: np.ndarray
    subjects: np.ndarray


def read_labelled(path: Path) -> Labelled:
    try:
        people = _minutes_by_subject(Table(Source(path, MAX_BYTES)))
    except Invalid as error:
        raise Invalid(f"{path}: {error}") from None
    return Labelled(
        np.vstack([features({m: pulse for m, (pulse, _) in each.items()}) for each in people.values()]),
        np.array([each[minute][1] for each in people.values() for minute in sorted(each)]),
        np.array([index for index, each in enumerate(people.values()) for _ in each]),
    )


def _minutes_by_subject(table: Table) -> dict[str, dict[int, tuple[float, bool]]]:
    names, rows = named_rows(table)
    spelled = [next(iter(words(name)), "") for name in names]
    if not set(_COLUMNS) <= set(spelled):
        raise Invalid(f"It needs the columns {', '.join(_COLUMNS)}, and has {listed(names) or 'none'}.")
    people: dict[str, dict[int, tuple[float, bool]]] = {}
    for count, (line, cells) in enumerate(rows):
        if count == MAX_MINUTES:
            raise Invalid(f"It is over the limit of {MAX_MINUTES:,} rows.")
        subject, minute_text, pulse_text, label = (cell_at(cells, spelled.index(name)) for name in _COLUMNS)
        minute, pulse = number(minute_text, table.decimal), number(pulse_text, table.decimal)
        if cells == names or (minute is None and pulse is None) or is_no_value(pulse_text):
            continue
        if minute is None or not minute.is_integer() or abs(minute) > 1e9:
            raise Invalid(f"Line {line}: the minute {quoted(minute_text)} is not a whole number.")
        if pulse is None or not 0 < pulse < 300:
            raise Invalid(f"Line {line}: {quoted(pulse_text)} is not a pulse.")
        sedentary = _LABELS.get(label.lower(), number(label, table.decimal))
        if sedentary not in (0, 1):
            raise Invalid(f"Line {line}: sedentary is {quoted(label)}, and must be 1 or 0.")
        if int(minute) in people.setdefault(subject, {}):
            raise Invalid(f"Line {line}: subject {quoted(subject)} has minute {minute:.0f} twice.")
        people[subject][int(minute)] = pulse, bool(sedentary)
    if not people:
        raise Invalid("It has no minute with a pulse.")
    return people
