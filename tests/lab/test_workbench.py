import csv
import os
import tty
from contextlib import contextmanager, suppress
from threading import Event, Thread

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from oxiward_lab.curves import load_calibration
from oxiward_lab.methods.catalogue import BUILT_IN, find_methods
from oxiward_lab.ppg import Finger
from oxiward_lab.recordings import Gap, open_recording
from oxiward_lab.series import Series
from oxiward_lab.workbench import figures, raw, sources
from oxiward_lab.workbench.bench import Bench
from oxiward_lab.workbench.server import serving
from oxiward_lab.workbench.view import View
from tests.support.browser import chromium
from tests.support.signals import analyzed, oxiward, save

WAIT = {"timeout": 60_000}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def watched(browser, address):
    """A page that must raise no error and ask for nothing outside its own address."""
    page, faults = browser.new_page(), []
    page.on("request", lambda request: request.url.startswith(address) or faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.goto(address)
    yield page
    page.close()
    assert faults == []


class Board:
    """The far end of a pseudo-terminal."""

    def __init__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)

    def send(self, text):
        with open(self._master, "wb", closefd=False) as wire:
            wire.write(text.encode())

    def unplug(self):
        master, self._master = self._master, -1
        with suppress(OSError):
            os.close(master)
            os.close(self._slave)


@pytest.fixture
def board():
    board = Board()
    yield board
    board.unplug()


def lines(samples, first=0):
    return "".join(f"{10 * (first + n)},{red},{ir}\r\n" for n, (red, ir) in enumerate(samples))


def bench_of(*methods, **options):
    return Bench(find_methods(list(methods)), load_calibration("maxim"), Series(), **options)


def cell(page, method, column):
    return page.locator("tbody tr", has=page.get_by_role("rowheader", name=method, exact=True)).locator(
        f".{column}"
    )


def drawn(page, title):
    """The traces of the figure with this caption, by name."""
    plot = page.locator("figure", has=page.get_by_text(title, exact=True)).locator(".js-plotly-plot")
    return {trace["name"]: trace for trace in plot.evaluate("plot => plot.data", **WAIT)}


def test_the_live_page_follows_a_serial_port_and_shows_silence_as_silence(browser, board, tmp_path):
    bench, finger = bench_of(folder=tmp_path), Finger(spo2=96, pulse=75)
    with serving(bench, 0, None) as address, watched(browser, address) as page:
        page.get_by_label("Serial port").fill(str(tmp_path / "absent"))
        page.get_by_role("button", name="Connect").click()
        expect(page.get_by_role("alert")).to_contain_text("cannot be opened", **WAIT)
        page.get_by_label("Serial port").fill(board.port)
        page.get_by_role("button", name="Connect").click()
        expect(page.locator("#connect")).to_be_hidden(**WAIT)
        bench.source.quiet_s = 600  # a busy machine must not pass for a silent sensor

        sent = finger.samples(2000)
        board.send("\r\nbooting\r\n# rate=100\r\n" + lines(sent))
        expect(page.locator("#caption")).to_have_text("At second 20", **WAIT)
        for method in BUILT_IN:
            assert float(cell(page, method, "spo2").inner_text()) == pytest.approx(96, abs=0.6)
            assert float(cell(page, method, "pulse").inner_text()) == pytest.approx(75, abs=2.5)
        shown = drawn(page, "Raw")
        assert (shown["Red"]["y"][-1], shown["IR"]["y"][-1]) == sent[-1]
        assert np.diff(shown["Beats found by edge"]["x"]).mean() == pytest.approx(0.8, abs=0.02)
        spectrum = drawn(page, "Raw: spectrum")["IR"]
        assert spectrum["x"][np.argmax(spectrum["y"])] == pytest.approx(1.25, abs=0.1)

        finger.spo2 = 86
        sent += finger.samples(2000)
        board.send(lines(sent[2000:], first=2000))
        expect(page.locator("#caption")).to_have_text("At second 40", **WAIT)
        page.get_by_role("combobox", name="Method").select_option("dst")
        assert [
            x for x, y in zip(*map(drawn(page, "Saturation sweep")["Peak"].get, "xy"), strict=True) if y
        ] == [90]  # the sweep is on 104 - 17R, which reads this R so
        assert drawn(page, "SpO2")["rms"]["y"][-1] == pytest.approx(86, abs=0.5)

        with page.expect_download() as download:
            page.get_by_role("link", name="raw data").click()
        assert download.value.path().read_text() == (tmp_path / "raw.csv").read_text()

        bench.source.quiet_s = 0.1
        expect(page.get_by_role("status")).to_contain_text("No samples from", **WAIT)
        assert set(page.locator("td.spo2, td.pulse").all_inner_texts()) == {"–"}

        board.unplug()
        expect(page.get_by_role("status")).to_contain_text("was lost", **WAIT)
        page.locator("#trends .plot").first.click()
        expect(page.get_by_label("Up to second")).not_to_have_value("", **WAIT)
        page.get_by_label("Up to second").fill("20")
        page.keyboard.press("Enter")
        expect(page.locator("#caption")).to_have_text("At second 20", **WAIT)
        assert float(cell(page, "dst", "spo2").inner_text()) == pytest.approx(96, abs=0.6)

    with (tmp_path / "outputs.csv").open() as saved:
        live = [row["spo2"] for row in csv.DictReader(saved) if row["method"] == "edge"]
    assert live == [str(line["spo2"] or "") for line in analyzed(tmp_path / "raw.csv")]


def test_the_report_is_one_file_with_every_methods_stages_and_its_error(browser, tmp_path):
    recording = tmp_path / "<b>night<b>.csv"
    rows = (f"{red},{ir},94,72\n" for red, ir in Finger(spo2=92).samples(2000))
    recording.write_text("red,ir,spo2,pulse\n" + "".join(rows))
    report = tmp_path / "report.html"
    assert oxiward("lab", recording, "--rate", 100, "--report", report, "--at", 18).exit_code == 0

    with watched(browser, report.as_uri()) as page:
        expect(page.get_by_role("status")).to_have_text("<b>night<b>.csv: 20 s at 100 Hz.", **WAIT)
        assert page.locator("#caption").inner_text() == "At second 18"
        assert float(cell(page, "fft", "bias").inner_text()) == pytest.approx(-2, abs=0.2)
        assert drawn(page, "SpO2")["Reference"]["y"] == [94] * 20
        page.get_by_role("combobox", name="Method").select_option("bandpass")
        assert page.locator("#stages figcaption").all_inner_texts() == [
            f"{stage}{view}"
            for stage in ("Raw", "5th-order IIR high-pass, 0.3 Hz", "58th-order FIR low-pass, 25 Hz")
            for view in ("", ": spectrum")
        ]


def test_the_page_answers_only_at_its_printed_address():
    with serving(bench_of("edge"), 0, None) as address:
        assert address.startswith("http://127.0.0.1:")
        assert httpx.get(f"{address}state").json()["ports"] is not None
        assert httpx.get(f"{address.rsplit('/', 2)[0]}/state").status_code == 404


def test_save_keeps_the_raw_data_with_its_gaps_and_every_output(tmp_path):
    recording = save(tmp_path / "a.csv", Finger().samples(3000), rate=100)
    rows = recording.read_text().splitlines(keepends=True)
    recording.write_text("".join(rows[:501] + rows[801:]))
    arguments = ("lab", recording, "--save", tmp_path / "out", "--speed", 0, "--seconds", 30, "--no-browser")
    assert oxiward(*arguments).exit_code == 0
    assert (tmp_path / "out" / "raw.csv").read_text() == recording.read_text()
    for name, rows_a_method in (("outputs.csv", 30), ("stages.csv", 50)):
        with (tmp_path / "out" / name).open() as saved:
            methods = [row["method"] for row in csv.DictReader(saved)]
        assert min(map(methods.count, BUILT_IN)) >= rows_a_method
    assert "is there already" in oxiward(*arguments).stderr


def test_a_broken_method_stops_no_other(tmp_path):
    (tmp_path / "mine.py").write_text("def broken(window):\n    return 1 / 0\n")
    recording = save(tmp_path / "a.csv", Finger().samples(1500), rate=100)
    bench = bench_of(f"{tmp_path}/mine.py:broken", "fft")
    bench.start(sources.RecordingSource("a", open_recording(recording), 0))
    assert bench.ended.wait(60)
    state = View(bench).state(["broken"])
    assert [(each["reason"], each["spo2"] is None) for each in state["methods"]] == [
        ("failed", True),
        (None, False),
    ]
    assert "ZeroDivisionError" in state["notes"][0]


def test_a_reference_that_logs_every_four_seconds_is_a_line_except_across_its_outage(tmp_path):
    recording = save(tmp_path / "a.csv", Finger().samples(1500), rate=100)
    bench = Bench(find_methods(["edge"]), load_calibration("maxim"), Series(spo2={1: 97, 5: 93, 15: 96}))
    bench.start(sources.RecordingSource("a", open_recording(recording), 0))
    assert bench.ended.wait(60)
    assert View(bench).state([])["trends"][0]["data"][-1]["y"] == [97, 96, 95, 94, 93, *[None] * 9, 96]


def received(board, text, count, rate=None):
    source, stop, items = sources.SerialSource(board.port, 115_200, rate), Event(), []
    Thread(target=board.send, args=(text,)).start()
    for batch in source.batches(stop):
        items += batch
        if len(items) >= count:
            stop.set()
    return source, items


def test_serial_lines_are_read_as_sketches_print_them_and_a_cut_line_is_dropped(board):
    text = (
        "0,900\n1,2\n3\t4\r\nred: 5, ir: 6\nIR=8 Red=7\nR[9] IR[10]\nready\n\xff\n" + "9" * 999 + "\n11 12\n"
    )
    source, items = received(board, text, 6)
    assert items == [(1, 2), (3, 4), (5, 6), (7, 8), (9, 10), (11, 12)]
    assert source.notes == ["No --rate was given, so 100 Hz is assumed."]


@pytest.mark.parametrize(
    "form", ["{red},{ir},{dark}", "{n},{dark},{red},{ir}", "ir={ir}, HR=-999, red={red}"]
)
def test_a_serial_lines_counter_or_ambient_light_is_no_channel(board, form):
    samples = Finger().samples(100)
    rows = (form.format(n=n, red=red, ir=ir, dark=n * 7 % 13) for n, (red, ir) in enumerate(samples))
    assert received(board, "\n" + "\n".join(rows) + "\n", 100, rate=100)[1] == samples


def test_the_workbench_warns_of_swapped_channels_and_takes_flags_for_them(tmp_path):
    recording = save(tmp_path / "a.csv", [(ir, red) for red, ir in Finger().samples(1500)], rate=100)
    command = ("lab", recording, "--method", "edge", "--report", tmp_path / "report.html")
    assert "red and IR are swapped" in oxiward(*command).stderr
    assert "red and IR are swapped" in (tmp_path / "report.html").read_text()
    assert oxiward(*command, "--red", "ir", "--ir", "red").stderr == ""


def test_the_firmwares_remarks_give_the_rate_and_the_samples_it_lost(board):
    source, items = received(board, "\n# rate=99.60\n1,2\n# lost=14\n3,4\n", 3)
    assert (source.rate, source.notes, items) == (99.6, [], [(1, 2), Gap(14), (3, 4)])


def test_a_boards_own_times_give_the_rate_and_the_gaps(board):
    times = [*range(0, 3000, 20), *range(4000, 4100, 20)]
    source, items = received(board, "\n" + "".join(f"{ms},1,2\n" for ms in times), 156)
    assert source.rate == 50
    assert items == [(1, 2)] * 150 + [Gap(50)] + [(1, 2)] * 5


def test_a_rate_that_is_not_the_real_one_is_pointed_out(board, monkeypatch):
    now, stop = 1.0, Event()
    monkeypatch.setattr(sources, "time", type("Clock", (), {"monotonic": lambda: now}))
    source = sources.SerialSource(board.port, 115_200, 100)
    batches = source.batches(stop)
    while now < 12:
        board.send("\n" + "1,2\n" * 25)
        next(batches)
        now += 1
    assert source.notes[0].startswith("Samples arrive at 25 a second, not 100")


def test_thinning_a_long_trend_keeps_a_short_fall_and_an_outage():
    night = np.full(30_000, 97.0)
    night[12_345], night[20_000:20_100] = 80, np.nan
    [trace] = figures.trend("spo2", [("edge", "#000", night)], night * np.nan, 1, 1)["data"]
    assert len(trace["y"]) <= figures.MOST_POINTS
    assert set(trace["y"]) == {97, 80, None}


def test_only_the_newest_raw_samples_stay_in_memory(monkeypatch):
    monkeypatch.setattr(raw, "MAX_SAMPLES", 30_000)
    signal = raw.RawSignal()
    signal.extend((n, n) for n in range(100_000))
    assert signal.oldest == 60_000
    assert list(signal.between(59_998, 60_001)) == [Gap(2), (60_000, 60_000)]
