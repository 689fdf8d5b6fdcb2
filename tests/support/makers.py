"""Invented values in each maker's format. A writer takes (SpO2, pulse) pairs; None is no value."""

import json
import struct
from datetime import UTC, datetime, timedelta

START = datetime(2026, 3, 14, 22, 30, tzinfo=UTC)  # the wall time of every first row
SAMSUNG = "com.samsung.health.oxygen_saturation."


def timed(values, step_s, start=START):
    return [(start + timedelta(seconds=at * step_s), *pair) for at, pair in enumerate(values)]


def expected(values, step_s, pulse=True, start=START):
    """What `read` gives in UTC."""
    rows = timed(values, step_s, start)
    return [(f"{time:%FT%T}", spo2, beats if pulse else None) for time, spo2, beats in rows if spo2]


def viatom(values, version=3, step_s=4, start=START, asleep_s=0, doubled=False):
    records = [bytes([spo2 or 255, pulse or 255, 0 if spo2 else 255, 0, 0]) for spo2, pulse in values]
    records = [record[:2] + b"\0" if version == 6 else record for record in records]
    size = 40 + sum(map(len, records))
    header = struct.pack("<HH5BIHH23x", version, *start.timetuple()[:6], size, step_s * len(values), asleep_s)
    return header + b"".join(record * (1 + doubled) for record in records)


def o2ring_s(values, states_start=True):
    records = b"".join(bytes([spo2 or 0, pulse or 255, 0]) for spo2, pulse in values)
    summary = struct.pack(
        "<4x4sIIB31x", b"\x48\x12\x5a\xda", int(START.timestamp()) * states_start, len(values), 1
    )
    return b"\x01\x03\0\0\0\0\0\0\x04\0" + records + summary


def contec(values, width=2, start=START):
    header = struct.pack("<H854xB199x7I", 856, 1, *(start.timetuple()[:6] if start else [0] * 6), len(values))
    return header + b"".join(
        bytes([spo2 or 127, pulse or 255]).rjust(width, b"\x07") for spo2, pulse in values
    )


def edf(signals, record_s=1, onsets=None, start=START, stated=None):
    """`signals`: label to (samples a record, digital values[, physical range, digital range])."""
    signals = {label: (*each, (0, 300), (0, 300))[:4] for label, each in signals.items()}
    count = min(len(values) // width for width, values, *_ in signals.values())
    columns = [
        (label, "", "", *physical, *digital, "", width, "")
        for label, (width, _, physical, digital) in signals.items()
    ]
    if onsets:
        columns.append(("EDF Annotations", "", "", -1, 1, -32768, 32767, "", 10, ""))
    fields = [
        (0, 8),
        ("R-17 F 02-MAY-1951 Simulated_Quillfeather", 80),
        ("Startdate X X X X", 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(columns) + 1), 8),
        ("EDF+D" if onsets else "", 44),
        (count if stated is None else stated, 8),
        (record_s, 8),
        (len(columns), 4),
    ]
    for place, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(column[place], size) for column in columns]
    parts = [str(value).ljust(size).encode() for value, size in fields]
    for at in range(count):
        for width, values, *_ in signals.values():
            parts.append(struct.pack(f"<{width}h", *values[at * width : (at + 1) * width]))
        if onsets:
            parts.append(f"+{onsets[at]}\x14\x14".encode().ljust(20, b"\0"))
    return b"".join(parts)


def resmed(values, **more):
    spo2s, pulses = ([value or -1 for value in column] for column in zip(*values, strict=True))
    signals = {
        "Pulse.1s": (6, pulses),
        "SpO2.1s": (6, spo2s, (0, 100), (0, 100)),
        "Crc16": (1, [0] * len(values)),
    }
    return edf(signals, record_s=6, **more)


def apple_record(kind, time, value):
    when = f"{time:%F %T %z}"
    return (
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="Simulated watch" '
        f'device="&lt;&lt;HKDevice: 0x0&gt;, name:Watch&gt;" unit="%" creationDate="{when}" '
        f'startDate="{when}" endDate="{when}" value="{value}">\n'
        '  <MetadataEntry key="HKMetadataKeyBarometricPressure" value="100 kPa"/>\n </Record>\n'
    )


APPLE_START = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE HealthData [\n<!ELEMENT HealthData (Record*)>\n]>\n'
    '<HealthData locale="en_GB">\n'
)


def apple(values, step_s=1800):
    rows = [row for row in timed(values, step_s) if row[1]]
    beats = "".join(apple_record("HeartRate", time, pulse) for time, _, pulse in rows)
    spo2s = "".join(apple_record("OxygenSaturation", time, spo2 / 100) for time, spo2, _ in rows)
    return f"{APPLE_START}{beats}{spo2s}</HealthData>\n"


def withings(values):
    rows = [f"{time.isoformat()},[60],[{spo2 or -1}]\n" for time, spo2, _ in timed(values, 600)]
    return "start,duration,value\n" + "".join(rows[5:] + rows[:5])


def fitbit(values):
    return "timestamp,value\n" + "".join(f"{t:%FT%T}Z,{spo2 or 50:.1f}\n" for t, spo2, _ in timed(values, 60))


def garmin(values):
    rows = timed(values, 60)
    return json.dumps(
        [{"epochTimestamp": f"{t:%FT%T}.0", "spo2Reading": spo2, "x": 3} for t, spo2, _ in rows]
    )


def samsung(values, lowest=""):
    names = ",".join(SAMSUNG + name for name in ("start_time", "update_time", "min", "spo2", "time_offset"))
    rows = (
        f"31000,{t:%F %T}.000,2026-04-01 09:00:00.000,{lowest},{spo2 or ''},UTC+0900,{pulse or ''},\n"
        for t, spo2, pulse in timed(values, 3600)
    )
    return (
        f"com.samsung.shealth.tracker.oxygen_saturation,7000000,2\ntag_id,{names},{SAMSUNG}heart_rate\n"
        + "".join(rows)
    )


def masimo(values):
    def shown(value):
        return f"{value:03}" if value else "---"

    return "".join(
        f"{t:%m/%d/%y %T} SN=0000000001 SPO2={shown(spo2)}% BPM={shown(pulse)} PI=03.10% ALARM=0000\r\n"
        for t, spo2, pulse in timed(values, 1)
    )


def stopwatch(values, laps=True):
    heading = "Time,Interval Time,HR,SpO2\n" if laps else "Time,HR,SpO2\n"
    return heading + "".join(
        f"{at // 60:02}:{at % 60:02},{f'00:{at % 7:02},' * laps}{pulse or ''},{spo2 or ''}\n"
        for at, (spo2, pulse) in enumerate(values)
    )


# By the name that the maker gives the file: the writer, its step in seconds, and whether it has a pulse.
MAKERS = {
    "20260314223000": (viatom, 4, True),
    "20260314223000.dat": (o2ring_s, 1, True),
    "night.SpO2": (contec, 1, True),
    "night_SAD.edf": (resmed, 1, True),
    "export.xml": (apple, 1800, False),
    "raw_spo2_auto_spo2.csv": (withings, 600, False),
    "Minute SpO2 - 2026-03-15.csv": (fitbit, 60, False),
    "spo2.json": (garmin, 60, False),
    "com.samsung.shealth.tracker.oxygen_saturation.csv": (samsung, 3600, True),
    "capture.txt": (masimo, 1, True),
}
NIGHT = [(97, 70), (96, 71), (None, None), *((95 - at % 12, 60 + at) for at in range(21))]
