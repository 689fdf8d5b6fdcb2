"""nginx and Caddy on loopback. Caddy signs its own certificates, and asks nobody outside for one."""

import re
from pathlib import Path

from tests.support.needs import program
from tests.support.server import Service, eventually, free_port

_STREAM_MODULE = Path("/usr/lib/nginx/modules/ngx_stream_module.so")


def moved(text, changes):
    for old, new in changes.items():
        text = text.replace(old, str(new))
    return text


def nginx_modules():
    """Debian builds the stream module apart, and nginx's own image builds it in."""
    return f"load_module {_STREAM_MODULE};\n" if _STREAM_MODULE.exists() else ""


def nginx(folder, text):
    temporary = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    own = f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}\n"
    config = folder / "nginx.conf"
    config.write_text(
        nginx_modules() + own + text.replace("http {", f"http {{ access_log off; {temporary}", 1)
    )
    return Service([program("nginx", "nginx"), "-e", "stderr", "-c", config], folder / "nginx.log").launch()


def on_its_own(caddyfile):
    own = f"local_certs\nskip_install_trust\nadmin off\ndefault_bind 127.0.0.1\nhttp_port {free_port()}"
    text, count = re.subn(r"acme_ca \S+", own, caddyfile)
    assert count == 1
    return text


def caddy_environment(folder):
    homes = dict.fromkeys(("XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(folder))
    return homes | {"SSL_CERT_FILE": str(root_of_caddy(folder))}


def caddy(folder, text):
    (folder / "Caddyfile").write_text(on_its_own(text))
    command = [program("caddy", "caddy"), "run", "--config", folder / "Caddyfile"]
    return Service(command, folder / "caddy.log", caddy_environment(folder)).launch()


def root_of_caddy(folder):
    return folder / "caddy/pki/authorities/local/root.crt"


def issued_by_caddy(folder):
    issued = folder / "caddy/certificates/local/localhost"
    eventually(lambda: len(list(issued.glob("localhost.*"))) == 3, what=(folder / "caddy.log").read_text)
    return issued
