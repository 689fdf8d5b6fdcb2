import pytest
from sqlalchemy import select

from oxiward_core.tables.accounts import audit_log
from tests.support.api import Api
from tests.support.outbox import Outbox
from tests.support.receivers import Receiver

HOOKS, LOG = "/api/v1/webhooks", "/api/v1/deliveries"


@pytest.fixture
def api(database, clock):
    return Api(database, clock, webhook_allow="127.0.0.1")


@pytest.fixture
def box(database, clock):
    return Outbox(database, clock)


def add(api, url="http://127.0.0.1/hush", **choices):
    response = api.admin.post(HOOKS, json={"url": url, **choices})
    assert response.status_code == 201, response.text
    return response.json()


def test_a_secret_is_shown_once_and_a_url_never(api):
    made = add(api)
    rotated = api.admin.post(f"{HOOKS}/{made['id']}/rotate-secret").json()
    assert made["secret"].startswith("whsec_")
    assert rotated["secret"] != made["secret"]
    assert rotated["old_secret_until"] == "2026-12-21T10:00:00Z"
    chat = add(api, "ntfy://127.0.0.1/hush")
    assert chat["secret"] is None
    assert api.admin.post(f"{HOOKS}/{chat['id']}/rotate-secret").status_code == 409

    changed = api.admin.patch(f"{HOOKS}/{made['id']}", json={"url": "http://127.0.0.1/hush2"})
    with api.database.read() as conn:
        audited = str(conn.execute(select(audit_log)).all())
    assert "endpoint.secret_rotated" in audited
    for text in (changed.text, api.admin.get(HOOKS).text, audited):
        assert "hush" not in text
        assert "whsec_" not in text


def test_bad_input_names_its_cause_and_changes_nothing(api):
    made = add(api)
    before = api.admin.get(HOOKS).json()
    for body, cause in [
        ({"url": "http://127.0.0.2/"}, "OXIWARD_WEBHOOK_ALLOW"),
        ({"url": "syslog://"}, "must start with"),
        ({"url": "http://127.0.0.1/" + "x" * 2000}, "2000"),
        ({"ward_id": "nowhere"}, "no such ward"),
        ({"step": -1}, "step"),
        ({"enabled": None}, "enabled"),
    ]:
        creating = api.admin.post(HOOKS, json={"url": "http://127.0.0.1/", **body})
        for response in (creating, api.admin.patch(f"{HOOKS}/{made['id']}", json=body)):
            assert response.status_code == 422
            assert cause in response.json()["detail"]
    assert api.admin.get(HOOKS).json() == before
    assert api.clinician().get(HOOKS).status_code == 403


def test_endpoints_are_listed_in_chain_order_and_a_change_leaves_the_rest(api):
    top, _, _ = (add(api, name=f"Step {step}", step=step, include_names=True) for step in (2, 0, 1))
    changed = api.admin.patch(f"{HOOKS}/{top['id']}", json={"min_severity": "urgent"}).json()
    assert changed | {"secret": top["secret"]} == top | {"min_severity": "urgent"}
    first = api.admin.get(HOOKS, params={"limit": 2}).json()
    rest = api.admin.get(HOOKS, params={"cursor": first["next"]}).json()
    assert [each["name"] for each in first["items"] + rest["items"]] == ["Step 0", "Step 1", "Step 2"]


def test_an_admin_tests_an_endpoint_reads_why_it_failed_and_resends(api, box):
    with Receiver(lambda _: 401) as pager:
        made = add(api, pager.url, enabled=False)
        queued = api.admin.post(f"{HOOKS}/{made['id']}/test").json()
        box.deliver()
        assert api.admin.get(LOG, params={"state": "failed"}).json()["items"][0]["id"] == queued["id"]
        pager.answer = lambda _: 200
        assert api.admin.post(f"{LOG}/{queued['id']}/resend").status_code == 202
        box.deliver()
    attempts = api.admin.get(f"{LOG}/{queued['id']}").json()["attempts"]
    assert [(each["status"], each["error"]) for each in attempts] == [
        (401, "It answered 401 Unauthorized."),
        (200, None),
    ]
    assert pager.types() == ["webhook.test"] * 2


def test_a_mended_url_is_tried_at_once_with_what_waits(api, box):
    with Receiver(lambda _: 404) as wrong, Receiver() as right:
        made = add(api, wrong.url)
        box.tell(box.alert(), "opened", "resolved")
        box.deliver()
        assert api.admin.patch(f"{HOOKS}/{made['id']}", json={"url": right.url}).json()["waiting"] == 2
        box.deliver()
    assert right.types() == ["alert.opened", "alert.resolved"]


def test_disabling_cancels_what_waits_and_deleting_takes_the_log(api, box):
    path = f"{HOOKS}/{add(api)['id']}"
    box.open(3)
    assert api.admin.patch(path, json={"enabled": False}).json()["waiting"] == 0
    first = api.admin.get(LOG, params={"limit": 2}).json()
    logged = first["items"] + api.admin.get(LOG, params={"cursor": first["next"]}).json()["items"]
    assert [each["state"] for each in logged] == ["cancelled"] * 3
    assert api.admin.post(f"{LOG}/{logged[0]['id']}/resend").status_code == 409
    assert [api.admin.delete(path).status_code for _ in range(2)] == [204, 404]
    assert api.admin.get(LOG).json()["items"] == []
