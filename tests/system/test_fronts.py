"""Real nginx and Caddy in front of a ward, with the shipped files. Only names, ports and paths are moved."""

import re
import ssl
import subprocess
from contextlib import ExitStack

import httpx
import pytest

from tests.support.api import PASSWORD, secret_of
from tests.support.browser import chromium
from tests.support.cluster import certify
from tests.support.fronts import caddy, issued_by_caddy, moved, nginx, root_of_caddy
from tests.support.needs import ROOT
from tests.support.server import Receiver, Server, free_port

LETS_ENCRYPT = "/etc/letsencrypt/live/ward.example.org/"
PLAIN = "http { server { listen 443 ssl; %s location / { proxy_pass http://127.0.0.1:8000; } } }"


@pytest.fixture
def running():
    with ExitStack() as stack:
        yield stack


class Site:
    """A ward with the settings of one of the shipped folders, and what a visitor reaches of it."""

    def __init__(self, folder, settings, ca=None):
        self.folder, self.ward = folder, Server(folder, ca=ca)
        self.port, self.mqtts_port = free_port(), free_port()
        self.url = f"https://localhost:{self.port}"
        self.changes = {
            "https://ward.example.org": self.url,
            f"{LETS_ENCRYPT}fullchain.pem": folder / "cert.pem",
            f"{LETS_ENCRYPT}privkey.pem": folder / "key.pem",
            "listen 80;": f"listen 127.0.0.1:{free_port()};",
            "listen 443": f"listen 127.0.0.1:{self.port}",
            "listen 8883": f"listen 127.0.0.1:{self.mqtts_port}",
            "=8883": f"={self.mqtts_port}",
            ":8000": f":{self.ward.port}",
            ":1883": f":{self.ward.mqtt_port}",
            "/etc/oxiward": folder,
            "0.0.0.0": "127.0.0.1",
            "ward.example.org": "localhost",
        }
        self.ward.env |= dict(line.split("=") for line in moved(settings, self.changes).split())

    def visit(self, ca):
        """From here on, the ward is reached through its front alone."""
        self.ward.ca, trust = ca, ssl.create_default_context(cafile=ca)
        self.ward.client.close()
        options = {"base_url": self.url, "verify": trust, "trust_env": False, "timeout": 60}
        self.ward.client = httpx.Client(headers={"Authorization": f"Bearer {self.ward.token}"}, **options)
        self.browser = httpx.Client(**options)
        self.ward.wait_until_ready()

    def sign_in(self):
        person = self.ward.post("/api/v1/people", username="admin", name="Simulated admin", role="admin")
        chosen = {"secret": secret_of(person["link"]["url"]), "password": PASSWORD}
        return self.browser.post("/api/v1/password", json=chosen).headers["set-cookie"].split("; ")

    def import_a_large_file(self):
        rows = "".join(
            f"2026-01-01T{n // 3600:02}:{n // 60 % 60:02}:{n % 60:02}Z,97,70,{'.' * 200}\n"
            for n in range(6000)
        )
        file = {"file": ("night.csv", "time,spo2,pulse,remark\n" + rows)}
        return self.ward.client.post(f"/api/v1/patients/{self.ward.enrol()}/imports", files=file)

    def doctor(self, ca):
        self.ward.env |= {"SSL_CERT_FILE": str(ca), "OXIWARD_MQTT_PORT": str(self.ward.mqtt_port)}
        return self.ward.run("doctor").stdout


def check_whole(site, ca):
    site.visit(ca)
    ward = site.ward
    assert "Secure" in site.sign_in()
    assert site.import_a_large_file().json()["imported"] == 6000
    with Receiver() as hook, site.browser.stream("GET", "/live/ward") as stream:
        ward.add_webhook(hook)
        device = ward.pair(ward.enrol("Simulated visitor"))
        assert (device.mqtt["host"], device.mqtt["tls"]) == ("localhost", True)
        device.send([97] * 5 + [84] * 5)
        assert hook.wait_for("alert.opened").json["data"]["url"].startswith(site.url)
        assert any("Simulated visitor" in line for line in stream.iter_lines())
    assert not re.search(
        "proxy|broker", site.browser.get("/admin").text.partition("Still to set up")[2].partition("</ul>")[0]
    )
    said = site.doctor(ca)
    assert "answers at" in said and "Devices reach the broker" in said and "proxy" not in said, said
    assert said.count("ok      The certificate has") == 1, said  # Caddy's own last 12 hours
    assert not re.search("authentication error|Auth callout|protocol version", ward.log), ward.log


def test_the_shipped_nginx_files_give_a_whole_ward(tmp_path, running):
    shipped, (ca, _, _) = ROOT / "deploy/nginx", certify(tmp_path)
    site = Site(tmp_path, (shipped / "oxiward.env").read_text())
    running.enter_context(site.ward)
    text = f"http {{\n{(shipped / 'pages.conf').read_text()}}}\n{(shipped / 'mqtt.conf').read_text()}"
    running.callback(nginx(tmp_path, moved(text, site.changes)).kill)
    check_whole(site, ca)


def test_the_shipped_caddy_files_give_a_whole_ward(tmp_path, running):
    shipped, ca = ROOT / "deploy/caddy", root_of_caddy(tmp_path)
    site = Site(tmp_path, (shipped / "oxiward.env").read_text())
    text = moved(
        (shipped / "Caddyfile").read_text(),
        {"\nward.example.org {": f"\nlocalhost:{site.port} {{"} | site.changes,
    )
    running.callback(caddy(tmp_path, text).kill)
    issued = issued_by_caddy(tmp_path)
    copy = re.search("ExecStart=(.*)", (shipped / "oxiward-certificate.service").read_text())[1]
    subprocess.run(moved(copy, {"--owner oxiward": ""} | site.changes).split(), cwd=issued, check=True)

    site.ward.client = httpx.Client(
        base_url=site.url, verify=ssl.create_default_context(cafile=ca), trust_env=False
    )
    running.enter_context(site.ward)
    check_whole(site, ca)


def test_behind_a_plain_proxy_what_can_be_derived_is_and_the_rest_is_named(tmp_path, running):
    ca, _, _ = certify(tmp_path)
    site = Site(tmp_path, "OXIWARD_PUBLIC_URL=https://ward.example.org")
    running.enter_context(site.ward)
    tls = f"ssl_certificate {LETS_ENCRYPT}fullchain.pem; ssl_certificate_key {LETS_ENCRYPT}privkey.pem;"
    running.callback(nginx(tmp_path, moved(PLAIN % tls, site.changes)).kill)
    site.visit(ca)

    assert {"Secure", "HttpOnly"} <= set(site.sign_in())
    assert site.ward.pair().mqtt["host"] == "localhost"
    assert site.import_a_large_file().status_code == 413
    health, doctor = site.browser.get("/admin").text, site.doctor(ca)
    for said in (health, doctor):
        assert "OXIWARD_TRUSTED_PROXIES" in said and "OXIWARD_MQTT_PUBLIC_TLS" in said, said
    assert "client_max_body_size" in doctor

    with chromium() as browser:
        context = browser.new_context(ignore_https_errors=True)
        credential = {"username": "admin", "password": PASSWORD}
        assert context.request.post(f"{site.url}/api/v1/sessions", data=credential).ok
        page = context.new_page()
        page.goto(f"{site.url}/admin")
        page.get_by_text("client_max_body_size").wait_for()
