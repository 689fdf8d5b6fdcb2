"""Saves what this version offers and stores: `python -m tests.support.release_sample NEW_FOLDER`.

The ward is the sample of tests/released/make_ward.py, with one of each thing that later releases keep too.
Its people are simulated, and its keys and passwords guard nothing.
"""

import gzip
import hashlib
import json
import shutil
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from oxiward_core import upkeep
from oxiward_core.base.time_units import DAY, MINUTE
from oxiward_core.database import Database
from oxiward_core.operations import encrypted_files
from oxiward_core.times import system_clock
from oxiward_edge.bridge import Sighting
from oxiward_edge.bridge.node import BluetoothNode
from oxiward_edge.clock import Clock
from oxiward_edge.settings import Settings
from oxiward_lab.firmware.bundler import write_config
from tests.edge.made import NOON
from tests.released import make_ward
from tests.support import interfaces
from tests.support.api import PASSWORD, Api
from tests.support.authenticator import enrol
from tests.support.clock import FakeClock
from tests.support.commands import run
from tests.support.databases import migrated
from tests.support.needs import ROOT
from tests.support.push import Browser
from tests.support.uplink import Phone
from tests.support.ward import Ward, ok

PASSPHRASE = "a simulated ward's backup"
LISTS = ("gateways", "sign-on-groups", "push/key")
OF_A_PATIENT = (*make_ward.OF_A_PATIENT, "contacts", "messages", "phones", "stays")


def set_up(api):
    """Returns what opens the stored secrets."""
    mail = {"host": "127.0.0.1", "port": 9, "sender": "ward@ward.test", "username": "ward"}
    ok(api.admin.put("/api/v1/gateways/email", json=mail | {"password": "not-a-secret"}))
    sms = {"provider": "clicksend", "account": "simulated", "password": "not-a-secret"}
    ok(api.admin.put("/api/v1/gateways/sms", json=sms))
    api.created("/api/v1/sign-on-groups", name="simulated-nurses", role="clinician")
    words = 'msgid "Bedside mode"\nmsgstr "Nachtwache"\n'
    ok(api.admin.put("/api/v1/languages/de/file", files={"file": ("de.po", words)}))
    ok(api.admin.patch("/api/v1/preferences", json={"languages": ["en", "de"], "emergency_number": "112"}))
    nurse = enrol(api, api.person())
    ok(nurse.post("/api/v1/push/subscriptions", json=Browser("http://127.0.0.1:9").subscription))
    ok(nurse.put("/api/v1/me/duty", json={"on_duty": False}))
    return {"username": nurse.username, "password": PASSWORD, "totp_secret": nurse.secret}


def readmitted(api):
    """With a stay that ended, and an hour of readings that will be sealed."""
    ward = Ward(api.database, api.clock, api, simulated=True, language="de", conditions="Simulated asthma")
    extras = {name: [value] * 30 for name, value in make_ward.EXTRAS.items()}
    ward.stream(210, spo2=[97, 97.4, 96.8, 96.1, 98, 97.2, 96.5], pulse=[71, 72.5, 74], **extras)
    ward.post("/round-ticks", task="welcome")
    ward.post("/discharge", outcome="recovered", letter_text="Simulated letter")
    ward.post("/readmit")
    ward.at_home("POST", "/messages", text="Simulated question")
    ward.post("/messages", text="Simulated answer")
    return ward


def on_a_phone(api):
    """With readings in a draft and in loose rows, and a stream of packets under way. The clock stands."""
    ward = Ward(api.database, api.clock, api, simulated=True)
    phone, now = Phone(ward), api.clock()
    phone.frame(t=now - 6 * MINUTE, spo2=[97, 96.5, None, 96, 97], pulse=[70] * 5, pi=[1.25] * 5)
    upkeep.run(api.database, now)
    phone.packets([(now - 1000 * ago, phone.protocol.packet(96, 72)) for ago in (3, 2, 1, 0)])
    ward.post("/contacts", outcome="no_answer", call_back_minutes=240)
    return ward


def live(database, clock):
    api = Api(database, clock, webhook_allow="127.0.0.1")
    second_factor, patients = set_up(api), [readmitted(api)]
    facts = make_ward.live_a_little(database, clock)
    patients.append(on_a_phone(api))
    paths = [*facts["replies"], *(f"/api/v1/{name}" for name in LISTS)]
    paths += [f"{each.path}/{name}" for each in patients for name in OF_A_PATIENT]
    replies = {path: ok(api.admin.get(path)) for path in paths}
    return facts | {"replies": replies, "second_factor": second_factor, "backup_passphrase": PASSPHRASE}


def save_backup(folder, path):
    """Compressed between the two steps of an encrypted backup, which would else be twenty times the size."""
    backup = folder.with_name("backup")
    copy = shutil.copytree(
        folder, folder.with_name("copy")
    )  # its log of backups will name this machine's path
    assert run("backup", backup, data_dir=copy).exit_code == 0
    backup.write_bytes(gzip.compress(backup.read_bytes()))
    encrypted_files.encrypt(backup, path, PASSPHRASE)


def save_ward(release, scratch):
    folder = scratch / "ward"
    folder.mkdir(mode=0o700)
    url = f"sqlite:///{folder / 'oxiward.db'}"
    migrated(url)
    with closing(Database(url)) as database:
        database.keyring.make_first_key()
        facts = live(database, FakeClock((system_clock() // DAY - 2) * DAY))
    shutil.copytree(folder, scratch / "running")
    save_backup(folder, release / "backup.gz.encrypted")
    running = make_ward.leave_a_frame_in_the_broker(scratch, facts)
    (running / "secrets" / "nats.conf").unlink()  # written anew at each start
    with tarfile.open(release / "data-folder.tar.gz", "w:gz") as archive:
        for kept in (folder / "oxiward.db", running / "broker", running / "secrets"):
            archive.add(kept, kept.name, filter=make_ward.anonymous)
    (release / "data-folder.json").write_text(json.dumps(facts, ensure_ascii=False) + "\n")


def save_device(folder):
    """A Bluetooth bridge that could not reach the ward while its link dropped and a check read low."""
    folder.mkdir()
    server = {"host": "ward.example.org", "port": 8000, "tls": False, "path": ""}
    write_config(folder, {"server": server, "sensor": "bluetooth", "pins": {"battery": 35}}, [])
    node = BluetoothNode(None, "bridge", Clock(), Settings(str(folder)), None)
    access = dict.fromkeys(("client_id", "username"), "simulated") | {"password": "not-a-secret"}
    mqtt = {"host": server["host"], "port": 1883, "tls": False, "topic": "frames/0/simulated", **access}
    node.paired({"mqtt": mqtt, "limits": {"spo2_warning": 88.0, "spo2_urgent": 84.0, "spo2_at_once": 80.0}})
    node.bind(Sighting("00:00:5e:00:53:01", "Simulated oximeter", "standard", -60))
    node.uplink.spool.set_clock(NOON)
    for second, (spo2, reason, is_spot) in enumerate([(970, None, 0), (None, "no_link", 0), (830, None, 1)]):
        node.latest.clear(reason)
        node.latest.spo2, node.latest.pulse = spo2, spo2 and 720
        node._note(1000 * second, is_spot)
    node.store()


def main(release):
    release.mkdir()
    interfaces.save(release)
    migrations = sorted((ROOT / "migrations/oxiward_migrations/versions").glob("*.py"))
    lines = (
        f"{hashlib.sha256(each.read_bytes()).hexdigest()}  {each.relative_to(ROOT)}\n" for each in migrations
    )
    (release / "migrations.sha256").write_text("".join(lines))
    save_device(release / "device")
    with tempfile.TemporaryDirectory() as scratch:
        save_ward(release, Path(scratch))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
