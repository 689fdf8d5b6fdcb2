import hashlib
import json
import os
import subprocess
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from tests.edge import bench
from tests.support.receivers import Receiver
from tests.support.signals import oxiward

PLAIN = ("--server", "http://ward.example.org:8000")
S3 = (*PLAIN, "--chip", "esp32s3")


def build(tmp_path, *arguments):
    return oxiward("firmware", "build", "--out", tmp_path / "bundle", *arguments)


@pytest.mark.parametrize("form", ["pem", "crlf", "utf-16", "der"])
def test_a_bundle_has_the_address_and_the_authority_as_der(tmp_path, form):
    pem = trustme.CA().cert_pem.bytes()
    der = x509.load_pem_x509_certificate(pem).public_bytes(Encoding.DER)
    saved = {
        "pem": pem,
        "crlf": pem.replace(b"\n", b"\r\n"),
        "utf-16": pem.decode().encode("utf-16"),
        "der": der,
    }
    (tmp_path / "ca").write_bytes(saved[form])
    options = ("--sensor", "probe", "--swapped", "--pin", "battery=35", "--calibration", "classic")
    built = build(tmp_path, "--server", "https://Wärd.example.org/ox/", "--ca", tmp_path / "ca", *options)
    assert built.exit_code == 0, built.stderr
    config = json.loads((tmp_path / "bundle" / "config.json").read_text())
    assert config["server"] == {"host": "xn--wrd-qla.example.org", "port": 443, "tls": True, "path": "/ox"}
    assert [(tmp_path / "bundle" / name).read_bytes() for name in config["authorities"]] == [der]
    assert (config["sensor"], config["swapped"], config["pins"]) == ("probe", True, {"battery": 35})
    assert json.loads(config["calibration"]) == {"kind": "line", "coefficients": [110, -25]}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--server", "ward.example.org"), "not a server's address"),
        (("--server", "http://ward.example.org:99999"), "not a server's address"),
        (("--server", "https://ward.example.org"), "needs --ca"),
        (("--server", "https://ward.example.org", "--ca", __file__), "holds no certificate"),
        (("--server", "https://ward.example.org", "--ca", "absent.pem"), "cannot be read"),
        ((*PLAIN, "--pin", "lamp=5"), "NAME is one of"),
        ((*PLAIN, "--pin", "battery=13"), "battery works on GPIO 32"),
        ((*PLAIN, "--pin", "sda=12"), "sda works on GPIO 0, 4, 5, 13"),
        ((*PLAIN, "--pin", "buzzer=0"), "buzzer works on GPIO 2"),
        ((*PLAIN, "--pin", "led=21"), "both sda and led"),
        ((*PLAIN, "--pin", "led=38"), "on the ESP32, led works on GPIO 2"),
        ((*PLAIN, "--pin", "led=48"), "the ESP32 has no GPIO 48"),
        ((*S3, "--pin", "scl=22"), "the ESP32-S3 has no GPIO 22. Its scl works on GPIO 0, 1, 2"),
        (
            (*S3, "--pin", "battery=35"),
            "ESP32-S3, battery works on GPIO 1, 2, 3, 4, 5, 6, 7, 8, 9, 10.",
        ),
        ((*S3, "--pin", "led=19"), "on the ESP32-S3, led works on GPIO 1, 2"),
        ((*S3, "--pin", "led=8"), "both sda and led"),
        ((*S3, "--sensor", "probe", "--pin", "battery=1"), "both adc and battery"),
        ((*PLAIN, "--hotspot-password", "short"), "8 to 63"),
        ((*PLAIN, "--calibration", "absent.json"), "absent.json"),
    ],
)
def test_a_bad_choice_is_named_and_nothing_is_built(tmp_path, arguments, cause):
    built = build(tmp_path, *arguments)
    assert (built.exit_code, cause in built.stderr) == (1, True), built.stderr
    assert not (tmp_path / "bundle").exists()


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ([98.5, -3], 1, "too flat to show a fall in oxygen: it reads 97 at R = 0.5, and 94 at R = 1.5"),
        ([130, -20], 1, "it reads 100 at R = 0.5, and 100 at R = 1.5"),
        ([101, -8], 0, "Warning: this curve reads 93 at R = 1"),
    ],
)
def test_a_curve_that_could_hide_a_fall_is_refused_or_warned_of(tmp_path, line, status, said):
    (tmp_path / "curve.json").write_text(json.dumps({"kind": "line", "coefficients": line}))
    built = build(tmp_path, *PLAIN, "--calibration", tmp_path / "curve.json")
    assert (built.exit_code, said in built.stderr) == (status, True), built.stderr


@pytest.mark.parametrize(
    ("curve", "critical", "cause"),
    [
        (ec.SECP384R1(), False, ""),
        (ec.SECP256R1(), True, "critical name"),
        (ec.BrainpoolP256R1(), False, "Brainpool"),
        (None, False, "Ed25519"),
    ],
)
def test_an_authority_is_refused_just_when_micropython_cannot_read_it(tmp_path, curve, critical, cause):
    key = ec.generate_private_key(curve) if curve else ed25519.Ed25519PrivateKey.generate()
    name, day = x509.Name.from_rfc4514_string("CN=Test"), datetime(2026, 1, 1, tzinfo=UTC)
    draft = x509.CertificateBuilder(name, name, key.public_key(), 1, day, day)
    draft = draft.add_extension(x509.NameConstraints([x509.DNSName("example.org")], None), critical)
    der = draft.sign(key, SHA256() if curve else None).public_bytes(Encoding.DER)
    (tmp_path / "ca").write_bytes(der)
    load = f"import tls; tls.SSLContext(tls.PROTOCOL_TLS_CLIENT).load_verify_locations({der!r})"
    loaded = subprocess.run([bench.MICROPYTHON, "-c", load], capture_output=True)
    built = build(tmp_path, "--server", "https://ward.example.org", "--ca", tmp_path / "ca")
    assert built.exit_code == loaded.returncode == bool(cause)
    assert cause in built.stderr


def test_a_folder_of_other_files_is_not_built_into_or_installed(tmp_path):
    (tmp_path / "bundle").mkdir()
    (tmp_path / "bundle" / "main.py").write_text("mine")
    assert "is not a bundle" in build(tmp_path, *PLAIN).stderr
    assert (
        "is not a bundle"
        in oxiward("firmware", "install", tmp_path / "bundle", "--serial", tmp_path / "x").stderr
    )
    assert (tmp_path / "bundle" / "main.py").read_text() == "mine"


@contextmanager
def plugged_in(flash, rom, machine="Generic ESP32 module with ESP32"):
    """Gives the board's process and its serial port."""
    far, near = os.openpty()
    environment = bench.environment([flash, rom, machine], bench.MODELS)
    board = subprocess.Popen(
        [bench.MICROPYTHON, "-c", "import raw_repl"], stdin=far, stdout=far, env=environment
    )
    try:
        yield board, os.ttyname(near)
    finally:
        board.kill()
        board.wait()
        os.close(near)
        os.close(far)


@pytest.mark.parametrize("has_rom", [False, True])
def test_installing_replaces_the_code_and_keeps_the_pairing(tmp_path, has_rom):
    assert "unencrypted" in build(tmp_path, *PLAIN).stderr
    bundle, flash, rom = tmp_path / "bundle", tmp_path / "flash", tmp_path / "rom"
    (flash / "incoming").mkdir(parents=True)
    for name in ("settings.json", "oxiward.mpy", "oxiward_old.mpy", "incoming/half"):
        (flash / name).write_text("old")
    rom.touch()
    with plugged_in(flash, has_rom and rom) as (board, port):
        installed = oxiward("firmware", "install", bundle, "--serial", port)
        assert installed.exit_code == 0, installed.stderr
        assert board.wait(30) == 3
    image = (bundle / "code.romfs").read_bytes()
    left_out = (".romfs", ".mpy") if has_rom else (".romfs",)
    expected = {file.name: file.read_bytes() for file in bundle.iterdir() if file.suffix not in left_out}
    assert {file.name: file.read_bytes() for file in flash.iterdir()} == expected | {"settings.json": b"old"}
    assert rom.read_bytes()[: len(image)] == (image if has_rom else b"")
    assert "not installed" in oxiward("firmware", "install", bundle, "--serial", tmp_path / "absent").stderr


@pytest.mark.parametrize(
    ("arguments", "machine", "cause"),
    [
        (PLAIN, "Generic ESP32S3 module with Octal-SPIRAM with ESP32S3", ""),
        ((*PLAIN, "--pin", "led=23"), "FeatherS3 with ESP32-S3", "the ESP32-S3 has no GPIO 23"),
        ((*S3, "--pin", "led=48"), "Generic ESP32 module with ESP32", "again with --chip esp32."),
    ],
)
def test_a_bundle_is_installed_just_when_its_pins_suit_the_chip(tmp_path, arguments, machine, cause):
    assert build(tmp_path, *arguments).exit_code == 0
    (tmp_path / "flash").mkdir()
    with plugged_in(tmp_path / "flash", False, machine) as (_, port):
        installed = oxiward("firmware", "install", tmp_path / "bundle", "--serial", port)
    assert (installed.exit_code, cause in installed.stderr) == (bool(cause), True), installed.stderr
    assert (tmp_path / "flash" / "main.py").exists() == (not cause)


def package_index(request):
    """MicroPython's index in small: each part of aioble is one empty module."""
    _, kind, *path = request.path.split("/")
    body = b"# a stand-in\n"
    if kind == "package":
        files = ["__init__", path[1].removeprefix("aioble-")]
        digest = hashlib.sha256(body).hexdigest()[:8]
        body = json.dumps({"hashes": [[f"aioble/{name}.py", digest] for name in files]}).encode()
    return [b"HTTP/1.0 200 OK\r\n\r\n" + body]


def test_a_bridge_is_installed_only_with_aioble(tmp_path):
    assert "no raw signal" in build(tmp_path, *PLAIN, "--sensor", "bluetooth", "--stream-wave").stderr
    assert build(tmp_path, *PLAIN, "--sensor", "bluetooth").exit_code == 0
    (flash := tmp_path / "flash").mkdir()

    def install(index, machine="Generic ESP32 module with ESP32"):
        with plugged_in(flash, False, machine) as (_, port):
            options = ["--serial", port, "--package-index", f"http://127.0.0.1:{index.port}"]
            return oxiward("firmware", "install", tmp_path / "bundle", *options)

    with Receiver(lambda _: 404) as empty, Receiver(package_index) as index:
        assert "has no Bluetooth" in install(index, "Generic ESP32S2 module with ESP32S2").stderr
        assert "could not fetch" in install(empty).stderr
        assert not (flash / "main.py").exists()
        assert (installed := install(index)).exit_code == 0, installed.stderr
        assert (flash / "main.py").exists() and (flash / "lib" / "aioble" / "client.py").exists()


def test_each_kind_of_bundle_leaves_the_others_code_out(tmp_path):
    for sensor, own, other in (("max30102", b"Detector", b"aioble"), ("bluetooth", b"aioble", b"Detector")):
        assert build(tmp_path, *PLAIN, "--sensor", sensor).exit_code == 0
        image = (tmp_path / "bundle" / "code.romfs").read_bytes()
        assert (own in image, other in image) == (True, False)
