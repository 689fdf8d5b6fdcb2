"""Programs and firmware of release 0.1.0, as they were written, against this one."""

import json
import shutil

import pytest

from oxiward_edge.clock import Clock
from oxiward_edge.frames import encoding
from oxiward_edge.node import Node
from oxiward_edge.sensors import Sensor
from oxiward_edge.settings import Settings
from oxiward_edge.signal.detector import Detector
from oxiward_lab.ppg import Finger, no_pulse
from tests.edge.made import NOON
from tests.support.files import one_database
from tests.support.needs import ROOT
from tests.support.signals import analyzed, oxiward, save
from tests.support.ward import ok

# What the firmware of 0.1.0 publishes for the fall in its spool in tests/released/0.1.0/device/.
FALL = (
    b'{"v":1,"t":1797768015000,"dt":1000,"spo2":[null,87.3],"pulse":[70.0,71.5],"ratio":[null,0.908],'
    b'"pi":[null,1.05],"rmssd":[null,41],"quality":[0,93],"resp":[null,14],"pvi":[null,9],'
    b'"irregular":[null,1],"reason":["moving",null],"battery":81,"wave":{"t":1797768015000,"rate":10.00,'
    b'"red":[100000,100001,100002,100003,100004,100005,100006,100007,100008,100009],'
    b'"ir":[120000,120001,120002,120003,120004,120005,120006,120007,120008,120009]}}'
)
REPORT = {"firmware": "0.1.0", "sensor": "max30102", "spooled": 1, "dropped_readings": 0, "lost_samples": 12}
LONGEST_BODY = 4096  # that firmware takes a longer answer for another server's
METHOD = """
import numpy as np
from oxiward_lab.methods import Estimate, method


@method(rate=50, seconds=4)
def slope(window):
    red, ir = np.diff(np.log(window.red - window.ambient)), np.diff(np.log(window.ir))
    window.show("Slope of the logarithm", red=red, ir=ir)
    window.show_curve("Red against infrared", "Infrared", ir, red=red)
    return Estimate(ratio=red @ ir / (ir @ ir), pulse=window.rate, beats=(1.0, 2.0))
"""


@one_database
def test_its_firmware_pairs_checks_in_and_learns_that_it_was_unpaired(ward):
    access = ward.device["mqtt"]
    assert access.keys() >= {"host", "port", "tls", "client_id", "username", "password", "topic"}
    path = f"/api/v1/devices/{ward.device['device_id']}"
    curve = {"kind": "table", "points": [[0.301 + n / 32, 104.55 - n] for n in range(64)]}
    ok(ward.staff.patch(path, json={"calibration": curve, "stream_wave": True}))

    def check_in():
        login = access["username"], access["password"]
        return ward.api.stranger().post("/api/v1/devices/check-in", json=REPORT, auth=login)

    answer = check_in()
    told = ok(answer)
    assert (told["server_time_ms"], told["stream_wave"]) == (ward.clock(), True)
    sent = told["calibration"]["points"]  # all 64 would not fit in its memory
    assert (len(sent), sent[0], sent[-1]) == (12, curve["points"][0], pytest.approx(curve["points"][-1]))
    assert isinstance(told["server_time_ms"], int)
    assert told["limits"] == {"spo2_warning": 94, "spo2_urgent": 92, "spo2_at_once": 85}
    assert ok(ward.staff.get(path))["report"].items() >= REPORT.items()
    assert max(len(answer.content), len(json.dumps(ward.pair()))) <= LONGEST_BODY
    assert check_in().status_code == 410


@one_database
def test_the_spool_of_its_firmware_is_stored_whole_whichever_firmware_sends_it(ward, tmp_path):
    flash = shutil.copytree(ROOT / "tests/released/0.1.0/device", tmp_path / "flash")
    spool = Node(Sensor(), Clock(), Settings(str(flash)), None).uplink.spool
    spool.set_clock(NOON + 100_000)
    frames = []
    while frame := spool.peek():
        frames.append("".join(encoding.encode(frame, estimated=spool.estimated)).encode())
        spool.ack()
    ward.clock.advance((NOON + 100_000 - ward.clock()) / 1000)

    assert ward.publish(FALL).readings == 2
    fall = {"raw_spo2": 87.3, "raw_pulse": 71.5, "ratio": 0.908, "pi": 1.05, "irregular": True, "resp": 14}
    assert ward.readings()[-1].items() >= fall.items()
    assert ward.get("/waves")["items"][0]["ir"] == [*range(120_000, 120_010)]
    tally = ward.publish(*frames)
    assert (tally.readings, tally.duplicates, tally.fault) == (10, 2, None)
    assert ward.readings("placed") == [False] * 7 + [True] * 5


@one_database
def test_the_columns_of_its_exports_keep_their_places(ward):
    headings = {
        "readings": "time,local_time,spo2,pulse,raw_spo2,raw_pulse,spo2_status,pulse_status,pi,quality,resp,"
        "ratio,pvi,rmssd,irregular,reason,origin,source",
        "alerts": "opened_at,local_time,kind,severity,value,limit,worst,detail,late,resolved_at,"
        "acknowledged_at,acknowledged_by,assignee_name,id",
        "observations": "time,local_time,spo2,pulse,temperature,resp,systolic,diastolic,consciousness,"
        "on_oxygen,symptoms,news2,news2_missing,note,by,recorded_at,struck_at,struck_by,struck_reason,id",
    }
    for kind, heading in headings.items():
        exported = ward.staff.get(f"{ward.path}/exports/{kind}.csv").content.decode("utf-8-sig")
        assert f"{exported.strip()},".startswith(f"{heading},")


def test_the_detector_and_the_generated_signals_take_the_calls_in_its_manual():
    detector = Detector(rate=100, calibration=None, full_scale=262143)
    finger = Finger(rate=100, spo2=91, pulse=110)
    assert sum(detector.add(red, ir) for red, ir in finger.samples(1000)) == 10
    detector.gap(samples=5)
    detector.level_changed()
    detector.set_rate(rate=100)
    for red, ir in finger.samples(500):
        detector.add(red, ir)
    reading = detector.reading
    assert (reading.spo2, reading.pulse) == pytest.approx((910, 1100), rel=0.015)
    assert (reading.reason, reading.irregular, reading.quality >= 50) == (None, False, True)
    for kind in ("open_air", "table", "drift", "saturation", "flicker"):
        assert len(no_pulse(kind=kind, rate=25, seconds=2, seed=1)) == 50


def test_a_method_and_a_calibration_that_were_made_for_it_give_its_output(tmp_path):
    recording = save(tmp_path / "finger.csv", Finger(spo2=90, line=(104, -17)).samples(1200), rate=100)
    (tmp_path / "mine.py").write_text(METHOD)
    fit = {"pairs": 290, "reference_range": [78, 97], "lags_s": [8], "bias": 0, "rms_error": 0.1}
    curve = tmp_path / "calibration.json"
    curve.write_text(json.dumps({"kind": "line", "coefficients": [104, -17], "fit": fit}))
    last = analyzed(recording, "--method", f"{tmp_path}/mine.py:slope", "--calibration", curve)[-1]
    assert (last["t"], last["spo2"], last["pulse"]) == (12, pytest.approx(90, abs=1), 50)
    fields = "file,t,spo2,pulse,ratio,pi,quality,resp,pvi,rmssd,irregular,reason"
    assert last.keys() >= set(fields.split(","))
    assert oxiward("analyze", recording, "--format", "csv").stdout.startswith(fields)
