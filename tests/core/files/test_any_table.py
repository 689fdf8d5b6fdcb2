"""A table that is built from known readings gives exactly those readings, or a question."""

import csv
import io
import random
from collections import Counter
from datetime import datetime, timedelta

from oxiward_core.errors import Invalid
from oxiward_core.files.options import Ambiguous
from tests.support.files import read

TABLES = 400
DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d")
DAYS += ("%Y-%m-%d",) * 5  # the usual one
DAYS += ("%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%b %d %Y", "%A, %B %d, %Y", "%Y%m%d")
CLOCKS = ("%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.000")
NAMES = {
    "spo2": ("SpO2", "SpO2(%)", "Oxygen Level", "Sauerstoffsättigung", "O2 Saturation"),
    "pulse": ("Pulse", "PR(bpm)", "Heart rate", "HR", "Pulsfrequenz"),
    "moment": ("Time", "Timestamp", "Zeit", "Measured"),
    "day": ("Date", "Datum"),
    "clock": ("Time", "Uhrzeit"),
}
EXTRAS = {
    "Patient": ("Simulated Quillfeather", "Quillfeather, Simulated", "May", "Zoë"),
    "Device": ("O2Ring 2041", "CMS50D+", "Ring"),
    "Notes": ("", "", "after a walk", "tired; dizzy", 'said "fine"', "2 l of oxygen"),
    "Bed": ("Bed 12", "12"),
    "Temperature": ("36.8", "37.1"),
    "Battery": ("96", "95", "80"),
    "Comment": ("",),
    "": ("",),
}
TITLES = ("Oxygen diary", "Report of 2026-03-01", "Name: Simulated", "Exported 01.03.2026 10:00:00", "")


def build(rng, careless):
    """A table's bytes, and the readings that it was made of. A careless writer quotes nothing."""
    start = datetime.fromisoformat("2025-01-01") + timedelta(seconds=rng.randrange(690 * 86_400))
    step = timedelta(seconds=rng.choice((1, 4, 60, 600, 6 * 3600)))
    spo2, pulse = rng.randint(72, 97), rng.randint(45, 130)
    readings = [
        (start + at * step, spo2 + rng.randint(-3, 3), pulse + rng.randint(-3, 3))
        for at in range(rng.randint(2, 14))
    ]
    day, clock = rng.choice(DAYS), rng.choice(CLOCKS)
    spellings = rng.choice(
        ({"moment": f"{day} {clock}"}, {"moment": f"{clock} {day}"}, {"day": day, "clock": clock})
    )
    columns = [
        (rng.choice(NAMES[part]), [f"{row[0]:{form}}" for row in readings])
        for part, form in spellings.items()
    ]
    for place, vital in enumerate(("spo2", "pulse"), 1):
        columns.append((rng.choice(NAMES[vital]), [str(row[place]) for row in readings]))
    for name in rng.sample(list(EXTRAS), rng.randint(0, 4)):
        texts = EXTRAS[name] if name == "Notes" else [rng.choice(EXTRAS[name])]
        columns.append((name, [rng.choice(texts) for _ in readings]))
    rng.shuffle(columns)
    text = io.StringIO()
    end = rng.choice(("\n", "\r\n"))
    text.writelines(title + end for title in rng.sample(TITLES, rng.randint(0, 2)))
    quoting = rng.choice((csv.QUOTE_MINIMAL, csv.QUOTE_ALL))
    writer = csv.writer(text, delimiter=rng.choice(",,,;\t|"), lineterminator=end, quoting=quoting)
    rows = list(zip(*([name, *cells] for name, cells in columns), strict=True))
    if careless:
        separator = rng.choice(",,; ")
        text.writelines(separator.join(row) + end for row in rows)
    else:
        writer.writerows(rows)
    content = text.getvalue().encode(rng.choice(("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    return content, [(time.isoformat(), *values) for time, *values in readings]


def outcome(seed, careless=False):
    content, readings = build(random.Random(seed), careless)
    try:
        return "read" if read(content)[1] == readings else "misread"
    except Ambiguous as doubt:
        return (
            "asked" if {question.option for question in doubt.questions} == {"date_order"} else "asked more"
        )
    except Invalid:
        return "refused"


def test_a_table_gives_exactly_its_readings_or_a_question():
    outcomes = {seed: outcome(seed) for seed in range(TABLES)}
    assert [seed for seed, each in outcomes.items() if each in ("misread", "refused")] == []
    # Asking about everything would pass too. Only dates like 03/04/2026 should need it.
    counts = Counter(outcomes.values())
    assert counts["read"] > 0.75 * TABLES
    assert counts["asked more"] < 0.01 * TABLES


def test_a_table_whose_cells_hold_its_separator_unquoted_is_never_misread():
    outcomes = {seed: outcome(seed, careless=True) for seed in range(TABLES)}
    assert [seed for seed, each in outcomes.items() if each == "misread"] == []
    assert Counter(outcomes.values())["read"] > 0.4 * TABLES
