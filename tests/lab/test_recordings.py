import gzip
import math
import random

import pytest

from oxiward_core.errors import Invalid
from oxiward_lab.recordings import Gap, open_recording
from tests.support.files import workbook
from tests.support.needs import recordings

SAMPLES = [
    (90_000 + round(500 * math.sin(n / 9)), 110_000 + round(900 * math.sin(n / 9))) for n in range(600)
]


def clock(seconds):
    ms = round((86_397 + seconds) * 1000) % 86_400_000
    return f"{ms // 3_600_000:02}:{ms // 60_000 % 60:02}:{ms // 1000 % 60:02}.{ms % 1000:03}"


def text(header, row, lost=()):
    return "\n".join([header, *(row(n, *pair) for n, pair in enumerate(SAMPLES) if n not in lost)]) + "\n"


@pytest.fixture
def opened(tmp_path):
    def save(content, rate=None, **channels):
        (path := tmp_path / "recording").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return open_recording(path, rate, **channels)

    return save


UNTIMED = {
    "plain": ("red,ir", lambda n, r, i: f"{r},{i}"),
    "no heading": ("", lambda n, r, i: f"{r},{i},0"),
    "spaces": ("# red ir", lambda n, r, i: f"{r:.6e} {i:.6e}"),
    "ir first": ("IR Value;Red LED (counts);R", lambda n, r, i: f"{i},0;{r},0;0,5"),
    "camel case": ("irBuffer\tredValue", lambda n, r, i: f"{i}\t{r}"),
    "wavelengths": ("PPG_940nm,PPG_660nm", lambda n, r, i: f"{i},{r}"),
    "thousands": ("Red,Infra-red", lambda n, r, i: f'"{r:,}","{i:,}"'),
    "negated": ("red,ir", lambda n, r, i: f"{-r},{-i}"),
    "volts": ("red (V),ir (V)", lambda n, r, i: f"{r / 1e5},{i / 1e5}"),
    "labels": ("Initializing...\nPlace your finger", lambda n, r, i: f"red={r}, ir={i}, HR=-999, HRvalid=0"),
    "brackets": ("MAX30105 Basic Readings Example", lambda n, r, i: f" R[{r}] IR[{i}] G[0]"),
    "plotter": ("", lambda n, r, i: f"IR:{i} Red:{r}"),
    "board's log": ("", lambda n, r, i: f"\x1b[0;32mI ({n}) max30102: red {r} ir {i}\x1b[0m"),
    "json lines": ("", lambda n, r, i: f'{{"ir": {i}, "red": {r}}}'),
    "tuples": ("MPY: soft reboot", lambda n, r, i: f"({r}, {i})"),
    "boot messages": ("rst:0x1 (POWERON_RESET),boot:0x13\nStarting sensor", lambda n, r, i: f"{r},{i}"),
}
TIMED = {
    "seconds": ("t,red,ir", lambda n, r, i: f"{n / 100:.2f},{r},{i}"),
    "milliseconds": ("time,red,ir", lambda n, r, i: f"{5000 + n * 10},{r},{i}"),
    "microseconds": ("micros,red,ir", lambda n, r, i: f"{n * 10_000 + n * 7 % 90},{r},{i}"),
    "unix": ("timestamp,red,ir", lambda n, r, i: f"{1.78e9 + n / 100},{r},{i}"),
    "decimal comma": ("Zeit (s);Rot;Infrarot", lambda n, r, i: f"{n / 100:.3f};{r};{i}".replace(".", ",")),
    "no heading": ("", lambda n, r, i: f"{n * 10},{r},{i}"),
    "clock through midnight": ("Time,Red,IR", lambda n, r, i: f"{clock(n / 100)},{r},{i}"),
    "monitor": ("23:59:56.000 -> Ready", lambda n, r, i: f"{clock(n / 100)} -> {r},{i}"),
    "monitor with labels": ("", lambda n, r, i: f"[{clock(n / 100)}] Red: {r}, IR: {i}"),
    "monitor with heading": ("23:59:56.000 -> ir,red", lambda n, r, i: f"{clock(n / 100)} -> {i},{r}"),
    "stated rate": ("# Sample rate: 100 Hz\nindex,red,ir", lambda n, r, i: f"{n},{r},{i}"),
}


@pytest.mark.parametrize("form", UNTIMED)
def test_samples_are_read_however_they_were_saved(opened, form):
    assert list(opened(text(*UNTIMED[form]), 100).samples()) == SAMPLES


@pytest.mark.parametrize("form", TIMED)
def test_a_time_column_gives_the_rate_and_the_gaps(opened, form):
    recording = opened(text(*TIMED[form], lost={50, *range(200, 300)}))
    assert recording.rate == 100
    assert list(recording.samples()) == [*SAMPLES[:50], Gap(1), *SAMPLES[51:200], Gap(100), *SAMPLES[300:]]


def test_gzip_utf16_and_workbooks_are_read(opened):
    plain = text(*UNTIMED["plain"])
    for content in (
        gzip.compress(plain.encode()),
        plain.encode("utf-16"),
        workbook(A=[("red", "ir"), *SAMPLES]),
    ):
        recording = opened(content, 50)
        assert (list(recording.samples()), recording.progress) == (SAMPLES, 1)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda n: clock(n / 100)[:8],
        lambda n: clock(math.ceil(n / 4.7) * 0.047),
        lambda n: clock(n // 32 * 0.32 + n % 32 * 0.001),
        lambda n: clock(n / 100 + random.Random(n).uniform(0, 0.009)),
    ],
    ids=["whole seconds", "a monitor's batches", "a FIFO's bursts", "jitter"],
)
def test_coarse_or_uneven_stamps_give_the_rate_and_no_false_gaps(opened, stamp):
    recording = opened(text("time,red,ir", lambda n, r, i: f"{stamp(n)},{r},{i}"))
    assert recording.rate == pytest.approx(100, rel=0.01)
    assert list(recording.samples()) == SAMPLES


def test_unreadable_rows_count_as_lost_and_messages_do_not(opened):
    lines = text(*UNTIMED["plain"]).splitlines()
    lines[11:14] = ["NaN,110000", "90000,11000090001,110001", ",", "Finger removed", "red,ir"]
    recording = opened("\n".join(lines), 100)
    assert list(recording.samples())[9:13] == [SAMPLES[9], Gap(1), Gap(1), SAMPLES[13]]
    assert "line 12" in recording.notes[0]


def test_one_garbled_time_makes_no_gap_and_a_restart_makes_one(opened):
    stray = opened(text("ms,red,ir", lambda n, r, i: f"{9_000_000 if n == 300 else n * 10},{r},{i}"))
    assert list(stray.samples()) == SAMPLES
    restarted = opened(text("ms,red,ir", lambda n, r, i: f"{n % 400 * 10},{r},{i}"))
    assert list(restarted.samples()) == [*SAMPLES[:400], Gap(100), *SAMPLES[400:]]


def test_a_given_rate_overrules_the_file_and_says_so(opened):
    recording = opened(text(*TIMED["seconds"]), 50)
    assert recording.rate == 50
    assert "100 Hz" in recording.notes[0]


def test_a_wearables_recording_keeps_its_reference_beside_its_samples():
    recording = open_recording(recordings() / "smartcare" / "falling.csv")
    pairs = zip(recording.samples(), recording.column("spo2_pct"), strict=True)
    assert (recording.rate, next(pairs)) == (100, ((125_430, 139_569), 97.6))
    assert next(pair for pair in pairs if isinstance(pair[0], Gap)) == (Gap(173), Gap(173))


@pytest.mark.parametrize(
    ("header", "row", "rate", "cause"),
    [
        ("red,ir", lambda n, r, i: f"{r},{i}", None, "--rate"),
        ("sample,red,ir", lambda n, r, i: f"{n},{r},{i}", None, "--rate"),
        ("red,ir", lambda n, r, i: f"{r},{i}", math.nan, "rate of nan"),
        ("green,ir", lambda n, r, i: f"{r},{i}", 100, "No column is named for red"),
        ("red1,red2,ir", lambda n, r, i: f"{r},{r},{i}", 100, "Several columns could be red"),
        ("ir", lambda n, r, i: f"{i}", 100, "No row holds two numbers"),
        ("red,ir", lambda n, r, i: f"{r - 90_000},{i - 110_000}", 100, "filtered"),
        ("ms,red,ir", lambda n, r, i: f"{9000 - n * 10},{r},{i}", None, "backwards"),
        (
            "ms,red,ir",
            lambda n, r, i: f"{n * 10 + (n > 400) * 1e12:.0f},{r},{i}",
            None,
            "over a day at line 403",
        ),
    ],
)
def test_a_recording_that_cannot_be_read_is_refused_with_the_cause(opened, header, row, rate, cause):
    with pytest.raises(Invalid, match=cause):
        list(opened(text(header, row), rate).samples())


def test_a_path_that_is_no_file_is_named(tmp_path):
    for path, cause in ((tmp_path, "directory"), (tmp_path / "gone.csv", "No such file")):
        with pytest.raises(Invalid, match=cause):
            open_recording(path, 100)


HEADLESS = {
    "counter and time": (lambda n, r, i: f"{n},{n * 10},{r},{i}", "3", "4"),
    "counter that wraps": (lambda n, r, i: f"{n % 256},{r},{i},{n * 10}", "2", "3"),
    "time between": (lambda n, r, i: f"{r},{n * 10},{i}", "1", "3"),
    "ambient first": (lambda n, r, i: f"{n * 10},{900 + n * 7 % 13},{r},{i}", "3", "4"),
    "a setting first": (lambda n, r, i: f"{n * 10},65535,{r},{i}", "3", "4"),
}


@pytest.mark.parametrize("form", HEADLESS)
def test_no_counter_time_or_ambient_light_is_taken_for_a_channel(opened, form):
    row, red, ir = HEADLESS[form]
    recording = opened(text("", row))
    assert (recording.rate, list(recording.samples())) == (100, SAMPLES)
    assert f"column {red} was taken for red and column {ir} for IR" in recording.notes[0]


@pytest.mark.parametrize(
    "row",
    [lambda n, r, i: f"{n},{i}", lambda n, r, i: f"{n * 10},{n},{i}", lambda n, r, i: f"{i},{n * 7 % 13}"],
)
def test_one_channel_beside_a_counter_or_ambient_light_is_refused(opened, row):
    with pytest.raises(Invalid, match="Fewer than two columns can be red and IR"):
        opened(text("", row), 100)


def test_a_maxim_kits_slots_are_named_by_the_user(opened):
    above = "reg0x2A,reg0x2B,KX122,RTC,0,0,WallClock,\n12,0,0,3,0,0,1,\nexpected tags,1,2,3,\n"
    heading = above + "timestamp,sampleNum,tagLEDC1,LEDC1,LEDC2,LEDC3,val,"
    log = (
        text(heading, lambda n, r, i: f"{1.78e12 + n * 15.625:f},{n},0,{i:f},{r:f},1000.0,,")
        + "stop time,1\n"
    )
    with pytest.raises(Invalid, match=r"Maxim EV kit.*'LEDC1', 'LEDC2', 'LEDC3'.*--red and --ir"):
        opened(log)
    recording = opened(log, red="LEDC2", ir="4")
    assert (recording.rate, list(recording.samples()), recording.notes) == (64, SAMPLES, [])
    for red, cause in (("sampleNum", "only counts up"), ("LEDC1", "same column"), ("LEDC9", "--red is")):
        with pytest.raises(Invalid, match=cause):
            opened(log, red=red, ir="LEDC1")


def test_an_emotibits_packets_are_joined_and_a_lost_one_is_a_gap(opened):
    lines = ["900,1,1,RB,1,100,2026-03-14_22-00-00-000000"]
    for at in range(0, 600, 3):
        red, ir = (",".join(map(str, each)) for each in zip(*SAMPLES[at : at + 3], strict=True))
        packets = {"AX": "0.1,0.1,0.1", "PI": ir, "PR": red, "PG": "9,9,9"}
        lines += [
            f"{1000 + at * 40},{len(lines) + n},3,{tag},1,100,{packets[tag]}" for n, tag in enumerate(packets)
        ]
    recording = opened("\n".join(lines))
    assert (recording.rate, list(recording.samples())) == (25, SAMPLES)
    del lines[1 + 4 * 10 + 1]
    assert list(opened("\n".join(lines)).samples()) == [*SAMPLES[:30], *[Gap(1)] * 3, *SAMPLES[33:]]
