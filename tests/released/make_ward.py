"""Makes a release's sample data folder: `python -m tests.released.make_ward tests/released/VERSION`.

It is caught in the middle of things: a fall not yet long enough to alert, a snooze, a notification not yet
sent, and a frame that the broker has acked and ingest has not seen. Its secrets guard nothing.
"""

import json
import signal
import sys
import tarfile
import tempfile
from pathlib import Path

from oxiward_core import upkeep
from oxiward_core.database import Database
from oxiward_core.times import DAY, system_clock
from tests.support.api import PASSWORD, Api
from tests.support.clock import FakeClock
from tests.support.databases import migrated
from tests.support.server import Device, Server
from tests.support.ward import Ward, ok

NIGHT = "time,spo2,pulse\n" + "".join(f"2026-11-01T02:00:{n:02}Z,{89 + n // 40},70\n" for n in range(60))
EXTRAS = {"pi": 2.15, "quality": 91, "resp": 16, "ratio": 0.412, "pvi": 12, "rmssd": 35, "irregular": 0}
LISTS = ("patients", "alerts", "devices", "wards", "people", "webhooks", "preferences")
OF_A_PATIENT = ("readings", "observations", "timeline", "imports", "links", "waves", "statistics", "chart")


def live_a_little(database, clock):
    api = Api(database, clock, webhook_allow="127.0.0.1")
    here = api.add_ward()
    ward = Ward(database, clock, api, simulated=True, ward_id=here, timezone="Europe/London")
    ward.change(own_limits={"pulse_high": 120}, record_number="SIM-1", birth_date="1950-01-02")
    ward.stream(
        90, spo2=[96.5, 97, 60, None, 97.25], **{name: [value] * 30 for name, value in EXTRAS.items()}
    )
    ok(ward.staff.post(f"{ward.path}/imports", files={"file": ("night.csv", NIGHT)}))
    ward.type(spo2=96, pulse=80, temperature=37.4, symptoms=["cough"])
    ward.post("/notes", text="Simulated note")
    ward.post("/links", role="carer", name="Simulated carer")
    clock.advance(hours=2)
    upkeep.run(database, clock())

    ok(api.admin.post("/api/v1/webhooks", json={"url": "http://127.0.0.1:9/"}))
    snoozed = ward.another(simulated=True, profile="chronic_lung")
    snoozed.stream(20, spo2=86, wave={"rate": 25, "red": [1, 2, 3], "ir": [4, 5, 6]})
    snoozed.snooze(minutes=30)
    ward.stream(10, spo2=93)
    person = api.add_person()
    paths = [f"/api/v1/{name}" for name in LISTS]
    paths += [f"{each.path}/{name}" for each in (ward, snoozed) for name in OF_A_PATIENT]
    return {
        "now": clock(),
        "token": api.admin.headers["Authorization"].split()[1],
        "sign_in": {"username": person.username, "password": PASSWORD},
        "falling": {"patient_id": ward.id, **ward.device},
        "snoozed": {"patient_id": snoozed.id, **snoozed.device},
        "replies": {path: ok(api.admin.get(path)) for path in paths},
    }


def leave_a_frame_in_the_broker(folder, facts):
    """Returns the broker's files. The database is a copy, since a real clock would move it on."""
    with Server(folder, data_dir=folder / "running") as server:
        access = facts["snoozed"] | {
            "mqtt": facts["snoozed"]["mqtt"] | {"host": "127.0.0.1", "port": server.mqtt_port}
        }
        server.child("ingest").send_signal(signal.SIGSTOP)
        device = Device(access["patient_id"], access)
        device.publish({"v": 1, "t": facts["now"] + 1000, "spo2": [77.5] * 3})
        device.close()
        server.kill()
    return folder / "running"


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def main(release):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        path = folder / "oxiward.db"
        migrated(f"sqlite:///{path}")
        database = Database(f"sqlite:///{path}")
        facts = live_a_little(database, FakeClock((system_clock() // DAY - 2) * DAY))
        database.close()
        (folder / "running").mkdir(mode=0o700)
        (folder / "running" / path.name).write_bytes(path.read_bytes())
        running = leave_a_frame_in_the_broker(folder, facts)
        (running / "secrets" / "nats.conf").unlink()  # written anew at each start
        with tarfile.open(release / "data-folder.tar.gz", "w:gz") as archive:
            for kept in (path, running / "broker", running / "secrets"):
                archive.add(kept, kept.name, filter=anonymous)
    (release / "data-folder.json").write_text(json.dumps(facts, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
