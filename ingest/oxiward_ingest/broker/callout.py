"""NATS's auth callout: the question that it asks about each connection, and the signed answer."""

import base64
import time
from typing import Any, NamedTuple

import msgspec
import nkeys

from oxiward_core.times import system_clock
from oxiward_ingest.broker import sessions
from oxiward_ingest.broker.access import ACCOUNT


class Question(NamedTuple):
    """Only what an answer needs, since twenty thousand can wait at once."""

    reply_to: str
    until: float
    """Just before the broker stops waiting for the answer."""
    server: str
    connection: int
    user_key: str
    client_id: str
    username: str
    password: str

    @classmethod
    def of(cls, reply_to: str, token: bytes) -> "Question":
        claims = msgspec.json.decode(base64.urlsafe_b64decode(token.split(b".")[1] + b"=="))
        patience_s = claims["exp"] - claims["iat"] - 0.5  # a length, since its clock is not ours
        asked = claims["nats"]
        return cls(
            reply_to,
            time.monotonic() + patience_s,
            asked["server_id"]["id"],
            asked["client_info"]["id"],
            asked["user_nkey"],
            asked["client_info"].get("mqtt_id", ""),
            asked["connect_opts"].get("user", ""),
            asked["connect_opts"].get("pass", ""),
        )


class Signer:
    def __init__(self, seed: str) -> None:
        self._key = nkeys.from_seed(seed.encode())
        self._header = _base64(b'{"typ":"JWT","alg":"ed25519-nkey"}')

    def admit(self, question: Question, topic: str) -> bytes:
        """To publish on one topic, and to read nothing."""
        user = {
            "type": "user",
            "version": 2,
            "pub": {"allow": [sessions.subject_of(topic)]},
            "sub": {"deny": [">"]},
            "subs": -1,
            "data": -1,
            "payload": -1,
        }
        return self._answer(question, jwt=self._sign(question.user_key, ACCOUNT, user).decode())

    def refuse(self, question: Question, reason: str) -> bytes:
        return self._answer(question, error=reason)

    def _answer(self, question: Question, **outcome: str) -> bytes:
        answer = {"type": "authorization_response", "version": 2, **outcome}
        return self._sign(question.user_key, question.server, answer)

    def _sign(self, subject: str, audience: str, claims: dict[str, Any]) -> bytes:
        body = {
            "iat": system_clock() // 1000,
            "iss": self._key.public_key.decode(),
            "sub": subject,
            "aud": audience,
            "nats": claims,
        }
        signed = self._header + b"." + _base64(msgspec.json.encode(body))
        return signed + b"." + _base64(self._key.sign(signed))


def _base64(data: bytes) -> bytes:
    return base64.urlsafe_b64encode(data).rstrip(b"=")
