import re

import pytest

from oxiward_core.base.time_units import DAY, MINUTE
from oxiward_lab.demo import history
from tests.support.api import Api
from tests.support.ward import ok

FOR_DRAMA = re.compile(r"07700 900\d{3}|020 7946 0\d{3}")


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("minutes_into_the_day", [20, 15 * 60])
def test_the_demo_is_in_mid_shift_at_any_hour(database, clock, minutes_into_the_day):
    clock.advance((DAY - clock() % DAY + minutes_into_the_day * MINUTE) // 1000)
    with database.write() as conn:
        history.stage(conn, clock())
    admin = Api(database, clock).admin
    visits = ok(admin.get("/api/v1/round"))["items"]
    ward = {visit["patient"]["name"][-2:]: visit["patient"] for visit in visits}
    tasks = [task for visit in visits for task in visit["tasks"]]
    left = [task["kind"] for task in tasks if not task["done_at"]]

    assert set(left) == {"alert", "call_back", "message", "welcome", "call", "check", "review", "discharge"}
    assert 0.3 < len(left) / len(tasks) < 0.7
    assert (next(iter(ward)), ward["11"]["alerts"][0]["assignee_name"]) == ("11", "Simulated doctor")
    assert "call_back" in {alert["kind"] for alert in ward["06"]["alerts"]}
    assert (ward["13"]["unread_messages"], ward["15"]["language"]) == (1, "pl")
    assert not any(patient["unreviewed_falls"] for patient in ward.values())

    gone = ok(admin.get("/api/v1/patients", params={"status": "discharged"}))["items"]
    assert len(gone) == 14
    for patient in (*ward.values(), *gone):
        assert patient["simulated"]
        assert patient["name"].startswith("Simulated ")
        assert all(
            patient[field] for field in ("address", "next_of_kin", "gp", "allergies", "escalation_plan")
        )
        assert all(FOR_DRAMA.fullmatch(text) for field, text in patient.items() if "phone" in field and text)
