"""What the server writes on a page, on a controlled clock and with no browser."""

import html
import re
from importlib.metadata import version
from urllib.parse import unquote

import pytest
import segno

from oxiward_api.app import api_routes
from oxiward_core.database import Database
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.notify import destinations, endpoints
from oxiward_core.notify.addresses import Policy
from oxiward_core.operations import health
from oxiward_web import assets
from oxiward_web.app import create_app
from tests.support.api import Api
from tests.support.ward import Ward, ok

BROWSER = {"Accept": "text/html"}
GOOD_NEWS = "in range"


@pytest.fixture
def new_ward(sqlite, clock, monkeypatch):
    database = Database(sqlite.new_url())
    monkeypatch.setattr(health, "why_not_ready", lambda *_: None)  # no ingest runs here
    api = Api(database, clock, create_app)
    yield lambda **details: Ward(database, clock, api, **details)
    database.close()


@pytest.fixture
def ward(new_ward):
    return new_ward()


def text(client, path, **params):
    response = client.get(path, params=params, headers=BROWSER)
    assert response.status_code == 200, f"{path}: {response.text}"
    # What stands by for when the page goes out of date is not shown.
    shown = re.sub(r'<(section|p) class="[^"]*instead">.*?</\1>', "", response.text, flags=re.DOTALL)
    shown = re.sub(r'<(div|p)[^>]* data-when="[^"]*" hidden>.*?</\1>', "", shown, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", shown)).split())


def home(ward, path="/home", role="patient"):
    return text(ward.api.patient(ward.id, role), path)


@pytest.mark.parametrize(
    ("spo2", "profile", "headline", "step"),
    [
        (94, "standard", "Your oxygen is in range", "Keep the oximeter on"),
        (93.9, "standard", "Your oxygen is low", "If it is still below 94%, call the ward"),
        (92, "standard", "Your oxygen is low", "If it goes below 92%"),
        (91.9, "standard", "Your oxygen is too low", "Call the ward now"),
        (84.9, "standard", "Your oxygen is very low", "Call your emergency number now. Do not wait"),
        (89, "chronic_lung", "Your oxygen is in range", "Your range is 88% or more"),
    ],
)
def test_advice_follows_the_patients_own_limits_before_any_alert(new_ward, spo2, profile, headline, step):
    ward = new_ward(profile=profile)
    ward.stream(5, spo2)
    said = home(ward)
    assert headline in said
    assert step in said


def pause(ward):
    ward.pause(30)


def grow_old(ward):
    ward.wait(minutes=2, seconds=1)


def recover_from_a_fall(ward):
    ward.stream(30, 90)
    ward.stream(30, 97)


def race(ward):
    ward.stream(10, 97, pulse=150)


def type_a_pulse_too_slow_to_be_believed(ward):
    ward.clock.advance(1)
    ward.type(pulse=30)


def report_chest_pain(ward):
    ward.type(symptoms=["chest_pain"])


@pytest.mark.parametrize(
    ("event", "headline"),
    [
        (pause, "Monitoring is paused"),
        (grow_old, "The ward cannot see your oxygen now"),
        (recover_from_a_fall, "Your oxygen has been low"),
        (race, "Your pulse is fast"),
        (type_a_pulse_too_slow_to_be_believed, "Your pulse"),
        (report_chest_pain, "Your symptoms need help now"),
    ],
)
def test_a_good_value_does_not_reassure_when_something_else_is_wrong(ward, event, headline):
    ward.stream(5, 97)
    assert GOOD_NEWS in home(ward)
    event(ward)
    said = home(ward)
    assert headline in said
    assert GOOD_NEWS not in said


def test_nothing_reassures_while_ingest_is_lost_and_a_low_value_still_warns(ward, monkeypatch):
    ward.stream(5, 97)
    monkeypatch.undo()
    assert "The ward is not receiving readings" in home(ward)
    assert GOOD_NEWS not in home(ward)
    assert "It works." not in home(ward, "/home/oximeter")
    ward.stream(5, 90)
    assert "Your oxygen is too low" in home(ward)


def test_a_low_value_stands_however_old_and_shows_on_every_home_page(ward):
    ward.stream(5, 90)
    ward.wait(hours=5)
    for path in ("/home", "/home/history", "/home/guide"):
        assert "Your last oxygen reading was too low" in home(ward, path)


def test_only_an_acknowledged_alert_is_said_to_have_been_seen(ward):
    ward.stream(30, 93)
    ward.snooze(30)
    assert "Nobody at the ward has confirmed" in home(ward)
    ward.acknowledge()
    assert "Someone at the ward has seen" in home(ward)
    ward.stream(30, 86)
    assert "Nobody at the ward has confirmed" in home(ward)


def test_a_spot_check_reassures_only_until_the_next_is_due(new_ward):
    ward = new_ward(paired=False, monitoring="spot_checks")
    assert "It is time for a check" in home(ward)
    ward.type(spo2=97)
    assert "Your last oxygen reading was in range" in home(ward)
    ward.wait(hours=16)
    assert "It is time for a check" in home(ward)
    assert "The next check was due" in home(ward)


def test_only_the_oximeters_own_reading_confirms_that_it_works(ward):
    ward.stream(5, None, None, reason=["no_finger"] * 5)
    ward.clock.advance(1)
    ward.type(spo2=97)
    assert "The oximeter finds no finger" in home(ward, "/home/oximeter")
    ward.stream(5, 97)
    assert "It works." in home(ward, "/home/oximeter")


def test_a_carer_reads_about_them_and_is_offered_only_what_a_carer_may_do(ward):
    ward.stream(5, 93)
    assert "Their oxygen is low Help them to sit upright" in home(ward, role="carer")
    offered = home(ward, "/home/more", "carer") + home(ward, "/home/oximeter", "carer")
    assert not re.search("Unpair|Pause|Share with|Download", offered)
    assert ward.api.carer(ward.id).get("/home/carers").status_code == 403


def test_staff_notes_never_reach_a_home_page(new_ward):
    ward = new_ward(notes="For staff eyes")
    ward.type(spo2=97, note="For staff eyes")
    ward.post("/notes", text="For staff eyes")
    for path in ("/home", "/home/history", "/home/live"):
        assert "staff eyes" not in ward.api.patient(ward.id).get(path).text


@pytest.mark.parametrize(
    ("phone", "dialled"),
    [("+44 (0)20 7946 0000", ["+442079460000"]), ("555-0100", ["5550100"]), ("0100 or 0200", [])],
)
def test_the_wards_number_is_dialled_only_when_it_is_one_number(ward, phone, dialled):
    ok(ward.staff.patch("/api/v1/preferences", json={"phone": phone}))
    page = ward.api.patient(ward.id).get("/home").text
    assert phone in page
    assert re.findall(r'href="tel:([^"]*)"', page) == dialled


def test_opening_a_home_link_asks_first_where_staff_are_signed_in(ward):
    assert "signs you out" in text(ward.api.person(), "/home/open")
    assert "signs you out" not in text(ward.api.stranger(), "/home/open")


def test_the_qr_code_is_that_of_the_link(ward):
    url = ward.post("/links")["url"]
    image = ok(ward.staff.post("/qr-code", json={"url": url}))["image"]
    assert unquote(image) == unquote(segno.make_qr(url, error="m").svg_data_uri(light="#fff", omitsize=True))
    assert ward.api.stranger().post("/qr-code", json={"url": url}).status_code == 401


def test_the_audit_log_is_filtered_by_patient_action_and_day(ward):
    other = ward.another(name="Simulated neighbour")
    other.post("/notes", text="Seen")
    said = text(ward.staff, "/admin/audit", patient="neighbour", action="note")
    assert "note.added" in said
    assert "Simulated patient" not in said
    assert "Which patient?" in text(ward.staff, "/admin/audit", patient="simulated")
    assert "Nothing matches" in text(ward.staff, "/admin/audit", **{"from": "0001-01-01", "to": "2001-01-01"})
    other.post("/discharge")
    ok(ward.staff.delete(other.path))
    assert "Erased patient" in text(ward.staff, "/admin/audit", patient=other.id)


def test_the_reference_lists_every_operation_and_its_links_lead_somewhere(ward):
    page = ward.api.stranger().get("/docs").text
    paths = ward.api.app.openapi()["paths"]
    anchors = set(re.findall(r' id="([^"]+)"', page))
    assert {each["operationId"] for methods in paths.values() for each in methods.values()} <= anchors
    assert set(re.findall(r'href="#([^"]+)"', page)) <= anchors
    assert "<code>cursor</code>" in page
    assert "&lt;code" not in page


@pytest.mark.parametrize("discharged", [False, True])
def test_every_page_opens_with_nothing_to_show_on_either_database(database, clock, discharged):
    ward = Ward(database, clock, Api(database, clock, create_app), paired=False)
    patient = ward.api.patient(ward.id)
    if discharged:
        ward.post("/discharge")
    for route in api_routes(ward.api.app):
        path = route.path.replace("{patient_id}", ward.id)
        is_page = route.endpoint.__module__.startswith("oxiward_web") and "GET" in route.methods
        if is_page and "{" not in path and path != "/live/ward":
            text(patient if path.startswith("/home") and not discharged else ward.staff, path)


def test_a_clinician_in_no_ward_is_told_why_the_list_is_short(ward):
    admin, outsider = ward.api.admin, ward.api.token("clinician", [])
    assert "You are in no ward" not in text(outsider, "/")
    ok(admin.post("/api/v1/wards", json={"name": "East"}))
    assert "You are in no ward" in text(outsider, "/")
    assert "You are in no ward" not in text(admin, "/")


def test_browsers_keep_scripts_and_styles_for_good_only_under_their_own_release(ward):
    addresses = re.findall(r'"(/static/[^"]+\.(?:js|css))"', ward.staff.get("/").text)
    assert {address.rsplit("/", 2)[0] for address in addresses} == {assets.address(assets.release())}
    for address in addresses:
        assert "immutable" in ward.staff.head(address).headers["Cache-Control"]
    other = ward.staff.head(f"{assets.address('another')}/css/parts.css")
    assert (other.status_code, other.headers["Cache-Control"]) == (200, "no-cache")


def test_browsers_keep_plotly_for_good_under_its_version(ward):
    address = re.search(r'"(/static/plotly-[^"]+)"', ward.staff.get(f"/patients/{ward.id}").text)[1]
    assert version("plotly") in address
    assert "immutable" in ward.staff.head(address).headers["Cache-Control"]
    assert ward.staff.head("/static/js/chart.js").headers["Cache-Control"] == "no-cache"


@pytest.mark.parametrize("page", ["/", "/admin"])
def test_pages_say_whose_alerts_reach_no_endpoint(ward, page):
    east, west = (ward.api.created("/api/v1/wards", name=name)["id"] for name in ("East", "West"))

    def add(**endpoint):
        with ward.database.write() as conn:
            new = endpoints.NewEndpoint(url="http://127.0.0.1:9/", **endpoint)
            endpoints.create(
                UnitOfWork(conn, SYSTEM, ward.clock()),
                new,
                destinations.vet(new.url, Policy("127.0.0.1"), None),
            )
        return text(ward.staff, page)

    assert "nothing is set up to send them on" in text(ward.staff, page)
    assert "Alerts in West show only on these pages" in add(ward_id=east)
    assert "Warnings in West show only on these pages" in add(min_severity="urgent")
    assert "only on these pages" not in add(ward_id=west, step=1)


def test_a_value_is_shown_as_it_is_judged(ward):
    ward.type(pulse=130.4, resp=24.5)
    assert "highest 131, limit 130" in text(ward.staff, f"/patients/{ward.id}")
    assert '<td class="figure">25</td>' in ward.staff.get(f"/patients/{ward.id}/observations").text
    ward.type(spo2=93.96)
    assert "oxygen 93" in text(ward.api.patient(ward.id), "/home/history")


@pytest.mark.parametrize(
    ("monitoring", "spot"), [("device", False), ("spot_checks", False), ("spot_checks", True)]
)
def test_the_home_page_promises_an_alert_on_unpairing_and_one_follows(new_ward, monitoring, spot):
    ward = new_ward(monitoring=monitoring)
    ward.stream(3, spot=spot)
    phone = ward.api.patient(ward.id)
    assert "is alerted that they have stopped" in text(phone, "/home/oximeter")
    ok(phone.delete(f"/api/v1/devices/{ward.device['device_id']}"))
    ward.wait(minutes=10)
    assert "no_data" in ward.open()


def test_pages_say_that_a_device_was_never_compared_with_a_reference_until_it_is_calibrated(ward):
    def saying():
        staff_pages = (f"/patients/{ward.id}/now", f"/patients/{ward.id}/device", "/admin/devices")
        said = [text(ward.api.admin, path).lower() for path in staff_pages]
        counts = [each.count("never compared with a reference") for each in said]
        return [*counts, home(ward, "/home/oximeter").count("has not compared this oximeter")]

    assert saying() == [1, 2, 1, 1]
    device = f"/api/v1/devices/{ward.device['device_id']}"
    ok(ward.staff.patch(device, json={"calibration": {"kind": "line", "coefficients": [110, -25]}}))
    assert saying() == [0, 0, 0, 0]
    ok(ward.staff.patch(device, json={"calibration": None}))
    assert saying() == [1, 2, 1, 1]
    ok(ward.staff.delete(device))
    assert saying() == [0, 0, 0, 0]
