import pytest

from oxiward_core.care import home_links
from tests.support.api import Api, secret_of
from tests.support.ward import Ward, ok

ME = "/api/v1/me"
HOME = "/api/v1/sessions/home"


@pytest.fixture
def api(database, clock):
    return Api(database, clock)


@pytest.fixture
def patient(api):
    return api.enrol()


@pytest.fixture
def path(patient):
    return f"/api/v1/patients/{patient}/links"


def opened(api, link):
    return api.signed_in(HOME, secret=secret_of(link["url"]))


def refusal(api, link):
    answer = api.stranger().post(HOME, json={"secret": secret_of(link["url"])})
    assert answer.status_code == 410
    return answer.json()["detail"]


def invite_carer(client, path, **body):
    return client.post(path, json={"role": "carer", "name": "Simulated daughter"} | body)


def test_a_link_works_on_two_phones_and_after_a_preview_until_it_expires(api, clock, patient, path):
    link = api.created(path, days=14)
    assert link["url"].startswith("http://testserver/home/open#")
    api.stranger().get(link["url"])
    first = opened(api, link)
    clock.advance(days=13, hours=23)
    phones = (first, opened(api, link))
    assert [phone.get(ME).json()["patient_id"] for phone in phones] == [patient, patient]
    clock.advance(hours=1)
    assert [phone.get(ME).status_code for phone in phones] == [401, 401]
    assert "expired" in refusal(api, link)
    assert api.admin.get(path).json()["items"][0]["state"] == "expired"


def test_a_phone_stays_signed_in_when_its_browser_closes(api, path):
    answer = api.stranger().post(HOME, json={"secret": secret_of(api.created(path, days=1)["url"])})
    assert "Max-Age=86400" in answer.headers["set-cookie"]


def test_revoking_ends_the_sessions_and_the_carers_invited_through_the_link(api, path):
    lost, spare = api.created(path), api.created(path)
    phone = opened(api, lost)
    finder = opened(api, invite_carer(phone, path).json())
    others = opened(api, spare), opened(api, invite_carer(api.admin, path).json())
    assert api.clinician().delete(f"{path}/{lost['id']}").status_code == 204
    assert [each.get(ME).status_code for each in (phone, finder, *others)] == [401, 401, 200, 200]
    assert "turned off" in refusal(api, lost)


def paired_through(ward, link, hardware_id):
    phone = opened(ward.api, link)
    code, spare = (ok(phone.post(f"{ward.path}/pairing-codes"))["code"] for _ in range(2))
    ward.device = ok(phone.post("/api/v1/devices/pair", json={"code": code, "hardware_id": hardware_id}))
    return {"code": spare, "hardware_id": "finder"}


@pytest.mark.parametrize(("hardware_id", "goes_on"), [("phone-1", False), ("wi-fi", True)])
def test_revoking_ends_a_phones_pairing_as_silence_but_not_a_wifi_devices(api, clock, hardware_id, goes_on):
    ward = Ward(api.database, clock, api, paired=False)
    lost, other = (api.created(f"{ward.path}/links") for _ in range(2))
    unused_code = paired_through(ward, lost, hardware_id)
    ok(api.admin.delete(f"{ward.path}/links/{other['id']}"))
    ward.stream(5)
    assert len(ward.readings()) == 5

    ok(api.admin.delete(f"{ward.path}/links/{lost['id']}"))
    assert api.stranger().post("/api/v1/devices/pair", json=unused_code).status_code == 410
    ward.stream(660, frame_seconds=110)
    assert (len(ward.readings()), ward.open()) == ((665, {}) if goes_on else (5, {"no_data": "warning"}))


def test_revoking_the_link_of_a_phone_that_sent_spot_checks_raises_nothing_between_checks(api, clock):
    ward = Ward(api.database, clock, api, paired=False, monitoring="spot_checks")
    link = api.created(f"{ward.path}/links")
    paired_through(ward, link, "phone-1")
    ward.publish({"spo2": 97, "spot": True})
    ok(api.admin.delete(f"{ward.path}/links/{link['id']}"))
    ward.wait(minutes=30)
    assert (ward.get()["device"], ward.open()) == (None, {})
    ward.wait(hours=24)
    assert ward.open() == {"missed_reading": "warning"}


def test_a_patient_manages_carers_only_and_for_no_longer_than_their_own_link(api, path):
    own, other = api.created(path, days=5), api.created(path)
    phone = opened(api, own)
    assert phone.post(path, json={"role": "patient"}).status_code == 403
    assert phone.delete(f"{path}/{other['id']}").status_code == 404
    assert invite_carer(phone, path, name="").status_code == 422
    invited = invite_carer(phone, path, days=365).json()
    assert invited["expires_at"] == own["expires_at"]
    assert [each["id"] for each in phone.get(path).json()["items"]] == [invited["id"]]
    carer = opened(api, invited)
    assert invite_carer(carer, path).status_code == 403
    assert phone.delete(f"{path}/{invited['id']}").status_code == 204
    assert carer.get(ME).status_code == 401


def test_a_link_cannot_be_revoked_through_another_record(api, path):
    link, neighbour = api.created(path, role="carer", name="Simulated son"), api.enrol()
    assert (
        api.patient(neighbour).delete(f"/api/v1/patients/{neighbour}/links/{link['id']}").status_code == 404
    )
    assert opened(api, link).get(ME).json()["name"] == "Simulated son"


def test_discharge_ends_every_link(api, patient, path):
    phones, neighbour = (api.patient(patient), api.carer(patient)), api.patient(api.enrol())
    assert api.admin.post(f"/api/v1/patients/{patient}/discharge").is_success
    assert [each.get(ME).status_code for each in (*phones, neighbour)] == [401, 401, 200]
    assert api.admin.post(path).status_code == 409


def test_too_many_carers_do_not_keep_the_patient_from_a_link(api, path, monkeypatch):
    monkeypatch.setattr(home_links, "MAX_ACTIVE", 2)
    assert [invite_carer(api.admin, path).status_code for _ in range(3)] == [201, 201, 409]
    assert api.admin.post(path).status_code == 201


def test_the_audit_log_names_neither_patient_nor_carer(api, patient, path):
    carer = opened(api, invite_carer(api.patient(patient), path).json())
    carer.get(f"/api/v1/patients/{patient}")
    log = api.admin.get("/api/v1/audit", params={"patient_id": patient})
    assert {"patient", "carer"} < {entry["actor_name"] for entry in log.json()["items"]}
    assert "Simulated patient" not in log.text
    assert "daughter" not in log.text
