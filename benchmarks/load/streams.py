"""What devices send: the firmware detector's own output on real pulse waves, five readings a frame."""

import json
from functools import cache
from itertools import islice

from benchmarks.load.rivals import OUTSIDE
from benchmarks.pulse_score import ICU_RATE, RECORDINGS, icu_records
from oxiward_edge.signal.detector import Detector
from oxiward_lab.methods.running import FirmwareRunner
from oxiward_lab.recordings import open_recording

PER_FRAME = 5
FIELDS = {
    "plain": ("spo2", "pulse", "pi", "quality"),
    "firmware": ("spo2", "pulse", "ratio", "pi", "rmssd", "quality", "resp", "pvi", "irregular", "reason"),
}
UNWELL_ONE_IN = 20
_SETTLING_S = 20


@cache
def records():
    """A list of readings for each recording. The detector takes a while, so its output is kept."""
    kept = OUTSIDE / "readings.json"
    if not kept.exists():
        signals = [(ICU_RATE, 262143, record.samples) for record in icu_records("rest")]
        for path in sorted(RECORDINGS.glob("smartcare/*.csv")):
            recording = open_recording(path)
            signals.append((recording.rate, None, recording.samples()))
        found = [
            [
                {name: getattr(second, name) for name in FIELDS["firmware"]}
                for second in islice(
                    FirmwareRunner(Detector(rate, None, top)).feed(samples), _SETTLING_S, None
                )
            ]
            for rate, top, samples in signals
        ]
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(found))
    return json.loads(kept.read_text())


def is_well(record):
    spo2, pulse = ([each[name] for each in record if each[name] is not None] for name in ("spo2", "pulse"))
    return len(spo2) > 0.8 * len(record) and min(spo2) >= 94 and 45 <= min(pulse) <= max(pulse) <= 130


def template(readings, kind):
    """A frame with `%d` for its time."""
    columns = {name: [reading[name] for reading in readings] for name in FIELDS[kind]}
    return b'{"v":1,"t":%d,"dt":1000,"battery":80,' + json.dumps(columns, separators=(",", ":")).encode()[1:]


def templates(record, kind):
    starts = range(0, len(record) - PER_FRAME + 1, PER_FRAME)
    return [template(record[at : at + PER_FRAME], kind) for at in starts]


@cache
def _loops(kind, well):
    return [templates(record, kind) for record in records() if is_well(record) == well]


def stays_well(number):
    return number % UNWELL_ONE_IN != 0


def frame(number, index, time, kind):
    """Each device goes round one recording, from its own place in it."""
    loops = _loops(kind, stays_well(number))
    loop = loops[number // UNWELL_ONE_IN % len(loops)]
    return loop[(index + number) % len(loop)] % time


def fall(time):
    """Enough to raise an urgent alert by itself."""
    return b'{"v":1,"t":%d,"spo2":[80,80,80,80,80],"pulse":[90,90,90,90,90]}' % time
