"""Each maker's format, with the variations that its real files have."""

import gzip
import json
import math
from datetime import timedelta

import pytest

from oxiward_core.errors import Invalid
from tests.support import makers
from tests.support.files import as_bytes, asked, night, read, zipped
from tests.support.makers import MAKERS, NIGHT, START, edf, expected

SPO2S, PULSES = [97, 96, 88, 87, 95, 96], [70, 71, 72, 73, 74, 75]
PAIRS = list(zip(SPO2S, PULSES, strict=True))


@pytest.mark.parametrize("name", MAKERS)
def test_a_makers_file_is_read_bare_gzipped_and_zipped(name):
    write, step_s, has_pulse = MAKERS[name]
    content = as_bytes(write(NIGHT))
    for packed in (content, gzip.compress(content), zipped({f"export/{name}": content})):
        assert read(packed, name=name)[1] == expected(NIGHT, step_s, has_pulse)


@pytest.mark.parametrize("name", [name for name in MAKERS if not name.startswith("raw_")])
def test_the_kind_is_told_by_content_whatever_the_name(name):
    write, step_s, has_pulse = MAKERS[name]
    assert read(write(NIGHT), name="other.csv")[1] == expected(NIGHT, step_s, has_pulse)


@pytest.mark.parametrize("write", [makers.apple, makers.garmin, makers.masimo, makers.samsung, makers.fitbit])
def test_a_text_that_windows_saved_again_gives_the_same(write):
    resaved = write(NIGHT).replace("\r", "").replace("\n", "\r\n").encode("utf-16")
    assert read(resaved)[1] == read(write(NIGHT))[1]


@pytest.mark.parametrize(
    "model", [{"version": 5, "step_s": 2}, {"version": 6, "step_s": 1}, {"step_s": 4, "asleep_s": 40}]
)
def test_each_viatom_model_has_its_own_step(model):
    assert read(makers.viatom(NIGHT, **model))[1] == expected(NIGHT, model["step_s"])


def test_an_old_viatom_that_writes_each_record_twice_keeps_its_length():
    twice = [pair for pair in NIGHT for _ in range(2)]
    assert read(makers.viatom(NIGHT, doubled=True))[1] == expected(twice, 2)


def test_a_recording_counts_on_through_a_change_of_the_clocks():
    content = makers.viatom([(97, 70)] * 2000, start=START.replace(month=10, day=25, hour=1))
    rows = read(content, zone="Europe/Berlin")[1]
    assert (rows[0][0], rows[-1][0]) == ("2026-10-24T23:30:00", "2026-10-25T01:43:16")
    twice = makers.viatom(NIGHT, start=START.replace(month=10, day=25, hour=2))
    assert asked(twice, zone="Europe/Berlin") == {"timezone": ["UTC+02:00", "UTC+01:00"]}


def test_a_recording_that_does_not_say_its_start_asks_for_it():
    undated = (
        makers.contec(NIGHT, start=None),
        makers.o2ring_s(NIGHT, states_start=False),
        makers.resmed(NIGHT, start=START.replace(year=1985)),
    )
    for content in undated:
        assert asked(content) == asked(content, date="2026-03-14") == {"date": []}
        assert read(content, date="2026-03-14T22:30:00")[1] == expected(NIGHT, 1)
    assert read(undated[1], name="20260314223000.dat")[1] == expected(NIGHT, 1)


def test_a_contec_with_longer_records_has_its_values_last():
    assert read(makers.contec(NIGHT, width=4))[1] == expected(NIGHT, 1)


def test_a_sleep_study_gives_a_reading_a_second_from_its_own_scale():
    fast = [round(value * 655.35 - 32768) for value in SPO2S for _ in range(16)]
    signals = {
        "O2": (16, [97] * 96),
        "SaO2": (16, fast, (0, 100), (-32768, 32767)),
        "OX stat": (1, [0] * 6),
        "Pulse Waveform": (16, [99] * 96),
        "Heart Rate": (1, [50] * 6),
        "Pulse": (2, [value for value in PULSES for _ in range(2)]),
    }
    upload, rows = read(edf(signals))
    assert rows == expected(PAIRS, 1)
    assert "Quillfeather" not in repr([vars(upload.first_reader), upload.raw_rows, upload.notes])


def test_edf_signals_slower_than_one_a_second_or_in_short_records_keep_their_times():
    assert read(edf({"SpO2": (3, SPO2S), "PR": (3, PULSES)}, record_s=12))[1] == expected(PAIRS, 4)
    quarters = [value for value in SPO2S for _ in range(4)]
    assert read(edf({"SpO2": (1, quarters)}, record_s=0.25))[1] == expected(PAIRS, 1, pulse=False)


def test_the_gaps_of_edf_plus_stay_gaps(monkeypatch):
    monkeypatch.setattr("oxiward_core.files.oximetry.edf._BATCH_BYTES", 1)
    rows = read(edf({"SpO2": (2, SPO2S), "Pulse": (2, PULSES)}, record_s=2, onsets=[0, 2, 3600]))[1]
    assert rows == expected(PAIRS[:4], 1) + expected(PAIRS[4:], 1, start=START + timedelta(hours=1))


def test_an_edf_that_was_still_being_written_is_read_to_its_last_whole_record():
    upload, rows = read(makers.resmed(NIGHT, stated=-1)[:-3])
    assert (rows, upload.notes) == (
        expected(NIGHT[:18], 1),
        ["The last record is cut short and was left out."],
    )


def test_an_edf_with_two_oximeters_or_a_wave_for_a_pulse_is_asked_about():
    two = edf({"SpO2 left": (1, SPO2S), "SpO2 right": (1, [99] * 6)})
    assert asked(two) == {"spo2_column": ["SpO2 left", "SpO2 right"]}
    assert read(two, spo2_column="SpO2 left")[1] == expected(PAIRS, 1, pulse=False)
    wave = edf({"SpO2": (1, SPO2S), "Pulse": (1, [900] * 6, (0, 999), (0, 999))})
    assert asked(wave) == {"pulse_column": ["SpO2", "Pulse", "none"]}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (makers.resmed([(None, None)] * 12), "This is an EDF file with no oximeter values in it"),
        (makers.resmed(NIGHT, stated=0)[:1024], "This is an EDF file with no oximeter values in it"),
        (edf({"Flow.40ms": (2, SPO2S)}), "no oximeter values in it: its signals are 'Flow.40ms'"),
        (edf({"SpO2.95": (1, SPO2S)}, record_s=86_400), "EDF file with no oximeter values"),
        (edf({"Crc16": (1, [0])}, record_s=0, onsets=[0]), "EDF file of events"),
        (makers.viatom([(None, None)] * 9), "Viatom recording with no oximeter values"),
        (makers.contec([(9, 70)] * 9), "Contec .* damaged .* not SpO2"),
        (makers.apple([(None, None)]), "Apple Health export with no oximeter values"),
        ('<?xml version="1.0"?><ClinicalDocument>', "export.xml is the one"),
        ("<html><body>97,70</body></html>", "web page"),
        ('[{"steps": 97}]', "JSON, but not Garmin's"),
        ('{"spO2HourlyAverages": [[1773525600000, 95]]}', "Hourly means are not imported"),
        ("timestamp,average_value,lower_bound,upper_bound\n2026-03-14T00:00:00Z,96,93,99\n", "daily means"),
        (makers.samsung(NIGHT).replace("oxygen_saturation", "stress"), "Samsung Health table, but not"),
        (b"\x0e\x10\0\0\0\0\0\0.FIT\0\0", "Garmin FIT"),
        (bytes(5000) + b"a=a>" * 99, "binary"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_refusal_names_what_the_file_is(content, cause):
    with pytest.raises(Invalid, match=cause):
        read(content)


def test_apples_broken_xml_and_other_apps_percentages_are_read():
    whole = makers.apple(NIGHT)
    broken = whole.replace("(Record*)>", "(Record*)").replace(
        "endDate=", 'startDate="2020-01-01 00:00:00" x='
    )
    broken = broken.replace("Simulated watch", "A \x0b > b").replace('value="0.97"', 'value="97"')
    assert read(broken)[1] == read(whole)[1]


def test_no_apple_record_is_lost_between_two_blocks():
    values = [(90 + at % 10, 70) for at in range(900)]
    assert read(makers.apple(values))[1] == expected(values, 1800, pulse=False)


def test_an_entity_is_never_expanded(tmp_path):
    (secret := tmp_path / "secret").write_text("0.55")
    whole = makers.apple(NIGHT).replace('"0.97"', '"&v;"')
    for definition in ('<!ENTITY v "0.55">', f'<!ENTITY v SYSTEM "{secret.as_uri()}">'):
        with pytest.raises(Invalid, match="defines XML entities"):
            read(whole.replace("]>", definition + "]>"))
    with pytest.raises(Invalid, match="'&v;' is not a reading"):
        read(whole)


def test_withings_asks_unless_the_name_says_that_the_values_are_spo2():
    content = makers.withings(NIGHT)
    assert asked(content) == {"spo2_column": ["value", "none"]}
    assert read(content, spo2_column="value")[1] == expected(NIGHT, 600, pulse=False)
    for name in ("raw_hr_hr.csv", "raw_spo2_quality_score.csv"):
        with pytest.raises(Invalid, match="Withings file, but not its SpO2"):
            read(content, name=name)


@pytest.mark.parametrize("lists", ['"[60,60,60]","[97,96,88]"', "[60, 60, 60],[97, 96, 88]"])
def test_a_withings_row_of_several_values_spreads_over_their_durations(lists):
    content = f"start,duration,value\n2026-03-14T23:30:00+01:00,{lists}\n"
    assert read(content, name="raw_spo2_auto_spo2.csv")[1] == expected(PAIRS[:3], 60, pulse=False)


def test_fitbits_floor_is_no_value_in_googles_layout_too_and_the_preview_says_so():
    takeout = (
        makers.fitbit(NIGHT)
        .replace("\n", ",Watch\n")
        .replace("value,Watch", "oxygen saturation percentage,data source")
    )
    upload, rows = read(takeout)
    assert (rows, upload.skipped) == (expected(NIGHT, 60, pulse=False), 1)
    assert "50.0" in upload.notes[0]


def test_garmins_bare_times_are_asked_about_and_those_in_its_own_answer_are_utc():
    bare, utc = makers.garmin(NIGHT), expected(NIGHT, 60, pulse=False)
    assert asked(bare, zone="Asia/Tokyo") == {"timezone": ["UTC", "Asia/Tokyo"]}
    assert read(bare, timezone="Asia/Tokyo")[1][0][0] == "2026-03-14T13:30:00"
    sleep = {"dailySleepDTO": {"sleepStartTimestampGMT": 1}, "wellnessEpochSPO2DataDTOList": json.loads(bare)}
    assert read(json.dumps(sleep), zone="Asia/Tokyo")[1] == utc
    day = {"spO2SingleValues": [[int(START.timestamp() * 1000), 97]], "spO2HourlyAverages": [[1e12, 90]]}
    assert read(json.dumps(day), zone="Asia/Tokyo")[1] == utc[:1]


def test_samsungs_times_are_utc_and_the_dips_inside_its_nightly_means_are_pointed_out():
    upload, rows = read(makers.samsung(PAIRS, lowest=81), zone="Asia/Tokyo")
    assert rows == expected(PAIRS, 3600)
    assert "the lowest was 81%" in upload.notes[0]


def test_masimo_lines_that_were_torn_are_counted_and_those_that_ran_together_are_read():
    lines = makers.masimo(PAIRS).replace("SN=0000000001 ", "").splitlines(keepends=True)
    upload, rows = read(
        "".join([lines[0][25:], "[10:00:00.123] " + lines[1], lines[2][:-2] + " ", *lines[3:]])
    )
    assert (rows, upload.skipped) == (expected(PAIRS, 1)[1:], 1)
    assert "line 1" in upload.notes[0]


def test_a_stopwatch_is_known_by_its_laps_or_by_passing_24_and_is_else_asked_about():
    values = [(90 + round(5 * math.sin(at / 9)), 60) for at in range(1500)]
    start = {"date": "2026-03-14T22:30:00"}
    assert read(makers.stopwatch(NIGHT), **start)[1] == expected(NIGHT, 1)
    assert read(makers.stopwatch(values, laps=False), **start)[1] == expected(values, 1)
    plan = "sep=,\nAttempt,14/03/2026 00:00:00\nRecovery,Apnea,\n04:30,07:46,\nBiometrics,,\n"
    assert read(plan + makers.stopwatch(NIGHT), **start)[1] == expected(NIGHT, 1)
    short = makers.stopwatch(NIGHT, laps=False)
    assert asked(short) == {"time_format": ["mm:ss", "hh:mm"], "date": []}
    assert asked(short, time_format="mm:ss", date="2026-03-14") == {"date": []}
    assert read(short, time_format="mm:ss", **start)[1] == expected(NIGHT, 1)
    assert read(short, time_format="hh:mm", **start)[1] == expected(NIGHT, 60)


def test_a_stopwatch_runs_on_past_the_hour_but_never_back():
    start = {"date": "2026-03-14T21:30:02"}
    for stamp in ("%M:%S", "%M:%S.0"):
        wrapping = night(PAIRS, "2026-03-14T00:59:58", 1, stamp)
        assert read(wrapping, **start)[1] == expected(PAIRS, 1)
    with pytest.raises(Invalid, match="goes back to '00:00"):
        read(wrapping.replace("59:", "30:"), **start)
