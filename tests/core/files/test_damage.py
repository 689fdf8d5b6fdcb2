"""Whatever is done to a file or a frame, its reader gives a clear error or a right result."""

import contextlib
import gzip
import io
import json
from datetime import date
from itertools import zip_longest

from hypothesis import given, settings
from hypothesis import strategies as st

from oxiward_core.errors import Invalid
from oxiward_core.files.options import Options
from oxiward_core.files.patient_list import PatientList
from oxiward_core.frames import decoding
from oxiward_lab.recordings import Gap, open_recording
from tests.support.files import NOW, night, read, workbook

VALUES = [(90 + at % 9, 60 + at % 13) for at in range(24)]
NIGHTS = [
    night(VALUES),
    night(VALUES, stamp='"%I:%M:%S%p %b %d, %Y"'),
    night(VALUES, stamp="%d.%m.%Y,%H:%M:%S").replace("Time", "Date,Time").replace(",", ";"),
]
SAMPLES = [(90_000 + at * 37 % 500, 110_000 + at * 53 % 900) for at in range(40)]
RECORDINGS = [
    "red,ir\n" + "".join(f"{red},{ir}\n" for red, ir in SAMPLES),
    "ms;ir;red\n" + "".join(f"{at * 10};{ir};{red}\n" for at, (red, ir) in enumerate(SAMPLES)),
    "Ready\n" + "".join(f"10:00:00.{at:02}0 -> red={red}, ir={ir}\n" for at, (red, ir) in enumerate(SAMPLES)),
]
PATIENTS = (
    "Name,DOB,Spot checks,On oxygen\nSimulated A,14/03/48,08:00 20:00,yes\nSimulated B,1950-01-02,,no\n"
)
WHOLE = [each.encode() for each in (*NIGHTS, *RECORDINGS, PATIENTS)]
PACKED = [
    NIGHTS[0].encode("utf-16"),
    gzip.compress(NIGHTS[0].encode(), mtime=0),
    workbook(Night=[line.split(",") for line in NIGHTS[0].splitlines()]),
]

scraps = st.sampled_from(
    [
        '"',
        ",",
        ";",
        "\t",
        " ",
        ":",
        "-",
        ".",
        "\0",
        "#",
        "e999",
        "nan",
        "²",
        "٣",
        "9" * 30,
        "PM",
        "Z",
        "=",
        "[",
        "",
    ]
) | st.text(st.characters(codec="utf-8", exclude_characters="\r\n"), max_size=4)


@st.composite
def one_line_damaged(draw, texts):
    """The text, the text with part of one row replaced, and that row's place among the rows."""
    text = draw(st.sampled_from(texts))
    lines = text.splitlines()
    at = draw(st.integers(1, len(lines) - 1))
    start = draw(st.integers(0, len(lines[at])))
    lines[at] = lines[at][:start] + draw(scraps) + lines[at][start + draw(st.integers(0, 8)) :]
    return text, "\n".join(lines) + "\n", at - 1


@st.composite
def bytes_damaged(draw, files):
    data = draw(st.sampled_from(files))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        scrap = draw(st.binary(max_size=6) | scraps.map(str.encode))
        data = data[:start] + scrap + data[start + draw(st.sampled_from([0, 1, len(scrap), 9, 60, 9999])) :]
    return data


def samples_of(folder, data):
    (path := folder / "damaged").write_bytes(data)
    return [each for each in open_recording(path, 100).samples() if not isinstance(each, Gap)]


@contextlib.contextmanager
def or_a_clear_error():
    try:
        yield
    except Invalid as error:
        assert 10 < len(str(error)) < 1500
        assert str(error).endswith(".")


@settings(max_examples=80)
@given(one_line_damaged(NIGHTS))
def test_a_damaged_row_changes_no_other_reading(case):
    whole, damaged, at = case
    others = read(whole)[1]
    del others[at]
    with or_a_clear_error():
        rows = read(damaged)[1]
        assert set(others) <= set(rows)
        assert len(rows) <= len(others) + 1


@settings(max_examples=40)
@given(st.sampled_from(NIGHTS), st.integers(0, 900))
def test_a_file_cut_short_gives_the_readings_before_the_cut(text, size):
    with or_a_clear_error():
        *before, last = read(text[:size])[1]
        expected = read(text)[1]
        assert before == expected[: len(before)]
        assert last[0] == expected[len(before)][0]
        assert all(
            value in (None, true) or value < 40
            for value, true in zip(last[1:], expected[len(before)][1:], strict=True)
        )


@settings(max_examples=80)
@given(case=one_line_damaged(RECORDINGS))
def test_a_damaged_row_changes_no_other_sample(tmp_path, case):
    _, damaged, at = case
    others = SAMPLES[:at] + SAMPLES[at + 1 :]
    with or_a_clear_error():
        samples = samples_of(tmp_path, damaged.encode())
        assert others in (samples, samples[:at] + samples[at + 1 :])


@settings(max_examples=100)
@given(data=bytes_damaged(WHOLE + PACKED))
def test_no_damage_makes_any_reader_crash(tmp_path, data):
    with or_a_clear_error():
        times = [row[0] for row in read(data, zone="Europe/Berlin")[1]]
        assert times == sorted(set(times))
    with or_a_clear_error():
        assert all(min(sample) >= 0 for sample in samples_of(tmp_path, data))
    with or_a_clear_error():
        listed = PatientList(io.BytesIO(data), Options(), date(2026, 12, 1))
        assert all(patient.faults or patient.fields["name"] for patient in listed.patients)


FRAME = {
    "v": 1,
    "t": NOW - 9000,
    "dt": 1000,
    "spo2": [97, 96.5, None],
    "pulse": [72, 73, None],
    "pi": [2, 2, None],
}
FRAMES = [
    json.dumps(FRAME).encode(),
    json.dumps(FRAME | {"wave": {"rate": 50, "red": [1], "ir": [2]}}).encode(),
]
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | scraps, st.lists, max_leaves=4
)
one_field_damaged = st.builds(
    lambda name, value: json.dumps(FRAME | {name: value}).encode(),
    st.sampled_from([*FRAME, "battery", "reason", "wave"]),
    values,
)


@settings(max_examples=300)
@given(bytes_damaged(FRAMES) | one_field_damaged)
def test_a_damaged_frame_is_refused_or_gives_the_values_that_another_parser_finds(payload):
    try:
        frame = decoding.decode(payload)
    except Invalid as error:
        assert 10 < len(str(error)) <= 300
        return
    times = frame.times_from(frame.t or 0)
    assert times == sorted(set(times))
    try:
        sent = json.loads(payload.decode(errors="replace"))
    except ValueError:
        assert frame.fault
        return
    for name, found in (("spo2", frame.spo2), ("pulse", frame.pulse)):
        given = sent.get(name)
        column = given if isinstance(given, list) else [given]
        for value, kept in zip_longest(column, found):
            if type(value) in (int, float) and abs(value) < 1e300:
                assert kept == float(value)
            elif value is not None:
                assert frame.fault
            else:
                assert kept is None
    assert frame.t == sent.get("t") or frame.fault or frame.t in (0, round(sent["t"]))
