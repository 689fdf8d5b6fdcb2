from oxiward_core.base.time_units import DAY, HOUR, MINUTE, rfc3339
from tests.support.clock import START
from tests.support.readings import put, tidy


def chart(ward, start, end, **params):
    return ward.get("/chart", **{"from": rfc3339(start), "to": rfc3339(end)}, **params)


def stretches(line):
    """How many points each unbroken piece of the line has."""
    return [len(piece) for piece in "".join(" " if value is None else "x" for value in line["min"]).split()]


def test_a_three_second_dip_and_a_peak_of_pulse_survive_every_zoom_before_and_after_packing(ward):
    start, spo2, pulse = START - 5 * HOUR, [97] * 4000, [70] * 4000
    spo2[3700:3703], pulse[100:103] = [84] * 3, [84] * 3
    put(ward, start, spo2, pulse=pulse, pi=[1.5] * 4000, irregular=[True, False] * 2000)
    spans = [(start, start + 2 * HOUR), (START - 14 * DAY, START), (START - 90 * DAY, START)]
    loose = [chart(ward, *span) for span in spans]
    tidy(ward)
    assert [chart(ward, *span) for span in spans] == loose
    assert [each["bucket_ms"] for each in loose] == [8000, 21 * MINUTE, 3 * HOUR]
    for drawn in loose:
        assert (min(drawn["spo2"]["min"]), max(drawn["pulse"]["max"])) == (84, 84)
        assert (set(drawn["pi"]["mean"]), set(drawn["irregular"]["mean"])) == ({1.5}, {0.5})
    close = chart(ward, start + 3400_000, start + 4000_000 - 1)["spo2"]
    assert (len(close["time"]), close["time"][close["min"].index(84)]) == (600, start + 3702_000)


def test_no_line_is_drawn_across_an_outage_or_a_loose_finger(ward):
    source = put(ward, START - HOUR, [97] * 62 + [None] * 10 + [97] * 60)
    put(ward, START - HOUR + 5 * MINUTE, [97] * 62, source)
    assert stretches(chart(ward, START - HOUR, START - 50 * MINUTE)["spo2"]) == [60, 60, 60]


def test_a_sparse_device_is_joined_at_its_own_pace_and_broken_where_it_missed_some(ward):
    source = put(ward, START - 10 * HOUR, [96] * 12, step=5 * MINUTE)
    put(ward, START - 9 * HOUR + 10 * MINUTE, [96] * 12, source, step=5 * MINUTE)
    put(ward, START - 5 * HOUR, [95] * 32, origin="import", step=4000)
    assert stretches(chart(ward, START - 10 * HOUR, START - 6 * HOUR)["spo2"]) == [10, 10]
    assert stretches(chart(ward, START - 5 * HOUR, START - 5 * HOUR + 10 * MINUTE)["spo2"]) == [30]


def test_typed_readings_stand_apart_and_go_when_struck_out(ward):
    ward.type(spo2=95, pulse=35, resp=22)
    ward.wait(minutes=1)
    mistyped = ward.type(spo2=59)
    ward.post(f"/observations/{mistyped['id']}/strike", reason="Mistyped")
    drawn = ward.get("/chart")
    assert {name: each["value"] for name, each in drawn["typed"].items()} == {
        "spo2": [95],
        "pulse": [35],
        "resp": [22],
    }
    assert (drawn["typed"]["spo2"]["time"], drawn["spo2"]["time"]) == ([START], [])


def test_rejected_values_come_on_request_with_their_reason(ward):
    reasons = [None] * 5 + ["no_finger"] + [None] * 294
    put(ward, START - 2 * HOUR, [97, 97, 97, 60, -999, None] + [97] * 294, reason=reasons)
    tidy(ward)
    assert ward.get("/chart")["rejected"] is None
    for points in (10, 5000):
        drawn = ward.get("/chart", rejected=True, points=points)
        lowest = {each["status"]: min(each["min"]) for each in drawn["rejected"] if each["vital"] == "spo2"}
        assert lowest == {"warming_up": 97, "outlier": 60, "out_of_range": -999}
        assert [(each["reason"], each["time"]) for each in drawn["withheld"]] == [
            ("no_finger", [START - 2 * HOUR + 5000])
        ]


def test_odd_ranges_and_absurd_values_give_an_answer_or_a_reason(ward):
    put(ward, START - 2 * HOUR, [1.7e308] * 300, pi=[1.7e308, -1.7e308, 1.7e308] * 100)
    tidy(ward)
    everything = {"from": "0001-01-01T00:00:00Z", "to": "9999-12-31T00:00:00Z", "rejected": True}
    assert ward.get("/chart", **everything)["pi"]["max"] == [1.7e308]
    assert chart(ward, START, START)["spo2"]["time"] == []
    backwards = ward.staff.get(
        ward.path + "/chart", params={"from": rfc3339(START), "to": rfc3339(START - 1)}
    )
    assert (backwards.status_code, backwards.json()["detail"]) == (422, "from: must not be after `to`")


def test_a_patient_sees_their_own_chart_and_statistics_and_nobody_elses(ward):
    other, home = ward.another(paired=False), ward.api.patient(ward.id)
    for part in ("/chart", "/statistics"):
        assert [home.get(each.path + part).status_code for each in (ward, other)] == [200, 404]
