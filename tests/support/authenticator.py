"""An authenticator app, written from RFC 6238 so that it shares nothing with the server's."""

import base64
import hmac

from tests.support.api import PASSWORD
from tests.support.ward import ok


def code_at(secret, ms):
    mac = hmac.digest(base64.b32decode(secret), (ms // 30_000).to_bytes(8), "sha1")
    return f"{(int.from_bytes(mac[mac[-1] & 15 :][:4]) & 0x7FFFFFFF) % 10**6:06}"


def enrol(api, client, **proof):
    """Gives a signed-in client `.secret` and `.recovery_codes`, and waits for the next code."""
    client.secret = ok(client.post("/api/v1/me/totp", json={"password": PASSWORD} | proof))["secret"]
    confirmed = client.post("/api/v1/me/totp/confirm", json={"code": code_at(client.secret, api.clock())})
    client.recovery_codes = ok(confirmed)["recovery_codes"]
    api.clock.advance(30)
    return client
