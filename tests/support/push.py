"""The far end of Web Push, written from RFC 8188, 8291 and 8292. It shares no code with the sender."""

import base64
import hmac
import json
import re
import secrets
import time
from dataclasses import dataclass

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.support.receivers import Receiver


def decoded(text):
    return base64.urlsafe_b64decode(text + "==")


def encoded(raw):
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


def _point(raw):
    return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), raw)


def _hkdf(salt, material, info, length):
    return hmac.digest(hmac.digest(salt, material, "sha256"), info + b"\x01", "sha256")[:length]


def verified_claims(authorization, public_key, origin, now_s):
    token, key = re.fullmatch(r"vapid t=([\w.-]+), ?k=([\w-]+)", authorization).groups()
    header, claims, signature = token.split(".")
    raw = decoded(signature)
    assert (key, json.loads(decoded(header))["alg"], len(raw)) == (public_key, "ES256", 64)
    der = encode_dss_signature(int.from_bytes(raw[:32]), int.from_bytes(raw[32:]))
    _point(decoded(key)).verify(der, f"{header}.{claims}".encode(), ec.ECDSA(hashes.SHA256()))
    claims = json.loads(decoded(claims))
    assert claims["aud"] == origin
    assert now_s < claims["exp"] <= now_s + 86_400
    assert claims["sub"].startswith(("mailto:", "https://"))
    return claims


class Browser:
    """One subscription, and the keys that open what is sent to it."""

    def __init__(self, origin, private_key=None, auth=None):
        self.key = private_key or ec.generate_private_key(ec.SECP256R1())
        self.auth, self.path = auth or secrets.token_bytes(16), f"/push/{secrets.token_hex(12)}"
        self.public = self.key.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
        keys = {"p256dh": encoded(self.public), "auth": encoded(self.auth)}
        self.subscription = {"endpoint": origin + self.path, "expirationTime": None, "keys": keys}

    def decrypt(self, body):
        salt, record_size, sender, record = body[:16], int.from_bytes(body[16:20]), body[21:86], body[86:]
        assert body[20] == 65
        assert len(record) <= record_size
        assert len(body) <= 4096
        shared = self.key.exchange(ec.ECDH(), _point(sender))
        material = _hkdf(self.auth, shared, b"WebPush: info\0" + self.public + sender, 32)
        key = _hkdf(salt, material, b"Content-Encoding: aes128gcm\0", 16)
        nonce = _hkdf(salt, material, b"Content-Encoding: nonce\0", 12)
        padded = AESGCM(key).decrypt(nonce, record, None).rstrip(b"\0")
        assert padded.endswith(b"\x02")
        return padded[:-1]


@dataclass
class Push:
    json: dict
    headers: dict


class PushService(Receiver):
    """`phone = service.subscribe(client)`, and later `service.pushes(phone)`.

    `statuses[phone]` is what it answers for that phone, in place of 201.
    """

    def __init__(self, clock=lambda: time.time() * 1000):
        super().__init__(self._answer)
        self.clock, self.origin, self.statuses = clock, f"http://127.0.0.1:{self.port}", {}

    def _answer(self, request):
        request.at = self.clock()
        return next((status for each, status in self.statuses.items() if each.path == request.path), 201)

    def subscribe(self, client, **headers):
        phone = Browser(self.origin)
        key = client.get("/api/v1/push/key")
        assert key.status_code == 200, key.text
        phone.server_key = key.json()["public_key"]
        reply = client.post("/api/v1/push/subscriptions", json=phone.subscription, headers=headers)
        assert reply.status_code == 201, reply.text
        phone.id = reply.json()["id"]
        return phone

    def pushes(self, phone):
        """Each one verified and decrypted, oldest first."""
        found = []
        for request in [each for each in self.requests if each.path == phone.path and hasattr(each, "at")]:
            headers = request.headers
            verified_claims(headers["authorization"], phone.server_key, self.origin, request.at / 1000)
            assert (headers["content-encoding"], int(headers["ttl"]) > 0) == ("aes128gcm", True)
            found.append(Push(json.loads(phone.decrypt(request.body)), headers))
        return found

    def titles(self, phone):
        return [push.json["title"] for push in self.pushes(phone)]
