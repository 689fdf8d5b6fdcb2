import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oxiward_core.base.time_units import DAY, HOUR, MINUTE, SECOND, rfc3339
from oxiward_core.database import Database
from oxiward_core.intake import batch
from oxiward_core.monitors import storage
from oxiward_core.rules.placement import place
from tests.support.clock import FakeClock
from tests.support.ward import Ward, ok


def test_raw_values_are_stored_with_their_verdicts_and_all_that_came_with_them(ward):
    start = ward.clock() - 5 * SECOND
    extras = {"pi": 2.1, "quality": 90, "resp": 16, "ratio": 0.412, "pvi": 12, "rmssd": 35, "irregular": 1}
    frame = {"t": start, "spo2": [97, 97, 96, 60, None], "pulse": [70, 255, 71, 72, 73]}
    ward.publish(frame | {name: [value] * 5 for name, value in extras.items()})
    assert ward.readings("spo2_status") == ["warming_up", "warming_up", "accepted", "outlier", "missing"]
    assert ward.readings("pulse") == [None, None, None, 71, 72]
    assert ward.readings("raw_pulse") == [70, 255, 71, 72, 73]
    assert ward.readings()[0].items() >= {"time": rfc3339(start), **extras}.items()


def test_a_re_upload_adds_nothing_however_it_is_cut(ward):
    start = ward.clock() - MINUTE
    first, second = ({"t": start + offset, "spo2": [91] * 20} for offset in (0, 20_000))
    ward.publish(first, first)
    ward.publish(second)
    before = ward.readings(), ward.events()
    tally = ward.publish({"t": start + 5000, "spo2": [91] * 30}, second)
    assert (ward.readings(), ward.events()) == before
    assert (len(before[0]), tally.readings, tally.duplicates) == (40, 0, 50)


def test_latest_is_the_newest_measured_and_not_the_last_received(ward):
    ward.stream(5, spo2=97)
    latest = ward.get()["latest"]
    ward.publish({"t": ward.clock() - HOUR, "spo2": [95] * 4, "pulse": [60] * 4})
    assert ward.get()["latest"] == latest
    assert ward.readings("spo2")[:4] == [None, None, 95, 95]


def test_an_old_frame_leaves_the_history_of_the_live_stream_alone(ward):
    ward.stream(3, spo2=97)
    ward.publish({"t": ward.clock() - 10 * SECOND, "spo2": [60] * 3})
    ward.stream(1, spo2=97)
    assert ward.readings("spo2")[-1] == 97


def test_backlog_of_any_age_keeps_its_own_time(ward):
    start = ward.clock() - 400 * DAY
    ward.publish({"t": start, "spo2": [97] * 3})
    assert ward.readings("time") == [rfc3339(start + n * SECOND) for n in range(3)]
    assert ward.get()["status"] == "stale"


def test_an_episode_in_a_draining_backlog_is_raised_late(ward):
    start = ward.clock() - HOUR
    ward.publish({"t": start, "spo2": [90] * 30 + [97] * 400})
    alert = ward.alert()
    assert (alert["late"], alert["opened_at"]) == (True, rfc3339(start + 17 * SECOND))
    assert alert["resolved_at"] is not None
    assert ward.get()["unreviewed_falls"] == 1
    ward.post("/acknowledge-falls")
    assert ward.get()["unreviewed_falls"] == 0


def test_an_episode_before_the_newest_reading_is_recorded_as_over_and_leaves_the_open_alert_alone(ward):
    ward.stream(20, spo2=93)
    live = ward.acknowledge()
    start = ward.clock() - HOUR
    for number in range(12):
        ward.publish({"t": start + number * 5 * SECOND, "spo2": [93 if number < 6 else 88] * 5})
    past, still = ward.alerts("spo2_low")
    assert still == live
    assert (past["late"], past["severity"], past["worst"]) == (True, "urgent", 88)
    assert past["resolved_at"] == rfc3339(start + 59 * SECOND)


def test_a_fall_at_the_end_of_a_backlog_stays_open_when_only_empty_readings_follow(ward):
    ward.stream(5, spo2=None, pulse=None)
    ward.publish({"t": ward.clock() - 2 * MINUTE, "spo2": [88] * 30})
    assert ward.open()["spo2_low"] == "urgent"


def test_a_wrong_clock_does_not_hide_a_low_reading(ward):
    ward.stream(60, spo2=97)
    ward.publish({"t": 946_684_800_000, "spo2": [90] * 30})
    assert ward.open() == {"spo2_low": "urgent", "device_clock": "info"}
    assert len(ward.readings()) == 90
    assert ward.get()["latest"]["spo2"] == 90
    ward.stream(1, spo2=90)
    assert "device_clock" not in ward.open()


def test_a_future_dated_frame_does_not_make_true_readings_look_old(ward):
    ward.publish({"t": ward.clock() + DAY, "spo2": [99] * 5})
    assert ward.readings("placed") == [True] * 5
    ward.stream(20, spo2=91)
    assert (ward.get()["latest"]["spo2"], ward.open()) == (91, {"spo2_low": "urgent"})


def test_frames_with_no_time_that_arrive_together_are_all_kept_and_judged_in_order(ward):
    ward.publish(*[{"spo2": [93] * 5}] * 3)
    ward.publish(*[{"spo2": [93] * 5}] * 3)
    assert len(set(ward.readings("time"))) == 30
    assert ward.open() == {"spo2_low": "warning"}


def test_an_unreadable_frame_is_kept_with_its_reason_and_stalls_nothing(ward):
    ward.publish(b"{oops\x00", b"x" * 70_000, {"spo2": [97] * 3})
    device = f"/api/v1/devices/{ward.device['device_id']}"
    big, broken = ok(ward.staff.get(device + "/unreadable-frames"))["items"]
    assert (big["size"], broken["text"]) == (70_000, "{oops\x00")
    assert "limit" in big["reason"]
    assert ok(ward.staff.get(device))["unreadable_count"] == 2
    assert len(ward.readings()) == 3


def test_only_the_newest_unreadable_frames_are_kept_but_all_are_counted(ward):
    ward.publish(*[b"%d" % number for number in range(205)])
    device = f"/api/v1/devices/{ward.device['device_id']}"
    kept = ok(ward.staff.get(device + "/unreadable-frames"))["items"]
    assert (len(kept), kept[0]["text"], ok(ward.staff.get(device))["unreadable_count"]) == (100, "204", 205)


def test_the_wave_that_came_with_a_fall_is_kept_for_its_alert_and_others_are_not(ward):
    from oxiward_core import upkeep

    def wave(level):
        return {"t": ward.clock() - 10 * SECOND, "rate": 25, "red": [level] * 250, "ir": [2] * 250}

    ward.stream(5, wave=wave(1))
    ward.clock.advance(minutes=8)
    ward.stream(20, spo2=93, wave=wave(7))
    ward.clock.advance(hours=2)
    upkeep.run(ward.database, ward.clock())
    (kept,) = ok(ward.staff.get(f"/api/v1/alerts/{ward.alert()['id']}/waves"))["items"]
    assert kept["red"] == [7] * 250
    assert ward.get("/waves")["items"] == [kept]


def test_readings_come_a_page_at_a_time_within_the_range_asked_for(ward):
    start = ward.clock() + SECOND
    ward.stream(30)
    ward.type(spo2=96, time=rfc3339(start + 7 * SECOND))
    asked = {"from": rfc3339(start + 5 * SECOND), "to": rfc3339(start + 11 * SECOND), "limit": 3}
    pages = [ward.get("/readings", **asked)]
    while pages[-1]["next"]:
        pages.append(ward.get("/readings", **asked, cursor=pages[-1]["next"]))
    seconds = [int(item["time"][17:19]) - 1 for page in pages for item in page["items"]]
    assert seconds == [5, 6, 7, 7, 8, 9, 10, 11]


def test_framing_redelivery_and_restarts_change_no_verdict_and_no_alert(database_url):
    stretch = st.tuples(
        st.sampled_from([None, 0, 60, 84, 91, 93.5, 94, 97]),
        st.sampled_from([None, 35, 42, 72, 140]),
        st.integers(1, 45),
    )
    limits = {"recovery_seconds": 30, "pulse_seconds": 20, "implausible_seconds": 20}
    database = Database(database_url)
    first = Ward(database, FakeClock())
    start = first.clock() - 290 * SECOND

    def outcome(spo2, pulse, cuts, repeats):
        ward = first.another(own_limits=limits)
        edges = [0, *sorted({cut % len(spo2) for cut in cuts} - {0}), len(spo2)]
        sent = []
        for a, b in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            sent.append({"t": start + a * SECOND, "spo2": spo2[a:b], "pulse": pulse[a:b]})
            ward.publish(sent[-1], *(sent[repeat % len(sent)] for repeat in repeats))
            if len(sent) == 2:
                ward.database = Database(database_url)  # nothing but the database outlives a restart
        ward.database.close()
        fields = ("kind", "opened_at", "resolved_at", "severity", "value", "worst")
        return ward.readings(), sorted(
            (tuple(alert[name] for name in fields) for alert in ward.alerts()), key=str
        )

    @settings(max_examples=25 if database.is_sqlite else 6)
    @given(
        st.lists(stretch, min_size=4, max_size=8),
        st.lists(st.integers(0, 400), min_size=1, max_size=10),
        st.lists(st.integers(0, 10), max_size=2),
    )
    def check(stretches, cuts, repeats):
        spo2 = [value for value, _, seconds in stretches for _ in range(seconds)]
        pulse = [value for _, value, seconds in stretches for _ in range(seconds)]
        assert outcome(spo2, pulse, cuts, repeats) == outcome(spo2, pulse, [], [])

    check()
    database.close()


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("seed", range(3))
def test_joining_frames_of_backlog_changes_no_verdict_and_no_alert(ward, seed, monkeypatch):
    rng, frames, t = random.Random(seed), [], ward.clock() - 15 * MINUTE
    while t < ward.clock() - 5 * SECOND:
        if not frames or rng.random() < 0.15:
            spo2, pulse = rng.choice([97, 97, 93, 88, 80, 30, None]), rng.choice([72, 72, 140, 30, None])
        frame = {"t": t, "spo2": [spo2 and spo2 + rng.random() for _ in range(5)], "pulse": [pulse] * 5}
        odd = [
            {"pi": [2] * 5},
            {"battery": 9},
            {"dt": 900},
            {"quality": "x"},
            {"t": t - 5000},
            {"t": t + 300},
        ]
        frames.append(frame | (rng.choice(odd) if rng.random() < 0.15 else {}))
        frames += frames[-3:] if rng.random() < 0.03 else []
        t += 5 * SECOND
    limits = {"recovery_seconds": 30, "pulse_seconds": 20, "implausible_seconds": 20}
    together, apart = ward.another(own_limits=limits), ward.another(own_limits=limits)
    with monkeypatch.context() as unjoined:
        unjoined.setattr(batch, "joined", lambda frames, *_: enumerate(frames))
        apart.publish(*frames)
    placed = []
    monkeypatch.setattr(batch, "place", lambda frame, *rest: placed.append(frame) or place(frame, *rest))
    assert together.publish(*frames).frames == len(frames) > 2 * len(placed)

    def outcome(each):
        fields = ("kind", "opened_at", "resolved_at", "severity", "value", "worst")
        alerts = sorted((tuple(alert[name] for name in fields) for alert in each.alerts()), key=str)
        return each.readings(), alerts, each.status(), each.get()["latest"]

    assert outcome(together) == outcome(apart)
    assert len(together.alerts()) > 3


def test_every_patient_of_a_batch_is_judged_whichever_group_they_are_in(ward, monkeypatch):
    monkeypatch.setattr(storage, "GROUP", 2)
    beds, ended = [ward, *(ward.another() for _ in range(4))], ward.device
    ward.pair()
    fall = json.dumps({"v": 1, "t": ward.clock() - 4000, "spo2": [80] * 5}).encode()
    devices = [ended, *(bed.device for bed in beds)]
    with ward.database.write() as conn:
        messages = [batch.Message(device["mqtt"]["topic"], fall, ward.clock()) for device in devices]
        tally = batch.take(conn, messages, ward.clock())
    assert (tally.frames, tally.readings, tally.set_aside, len(tally.alert_delays)) == (5, 25, 1, 5)
    assert [bed.open() for bed in beds] == [{"spo2_low": "urgent"}] * 5
