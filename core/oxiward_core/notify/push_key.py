"""The key pair by which push services know this installation (VAPID, RFC 8292)."""

import base64

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from oxiward_core.base.keyring import Unreadable
from oxiward_core.database import Database, upsert
from oxiward_core.tables.notify import push_keys


class PushKey(BaseModel):
    public_key: str = Field(description="A P-256 point in base64url: a browser's `applicationServerKey`.")


def public(database: Database) -> PushKey:
    with database.read() as conn:
        found = conn.scalar(select(push_keys.c.public_key))
    if found:
        return PushKey(public_key=found)
    with database.write() as conn:
        return ensure(conn)


def ensure(conn: Connection) -> PushKey:
    """Makes it if there is none. Of two processes that do so at once, both get the first one's."""
    if conn.scalar(select(push_keys.c.id)) is None:
        conn.execute(upsert(conn, push_keys).values(id="vapid", **_new_pair()).on_conflict_do_nothing())
    return PushKey(public_key=conn.execute(select(push_keys.c.public_key)).scalar_one())


def replace(conn: Connection) -> PushKey:
    conn.execute(push_keys.delete())
    return ensure(conn)


def private(conn: Connection) -> str | Unreadable:
    """As PEM."""
    found: str | Unreadable | None = conn.scalar(select(push_keys.c.private_key))
    return found or Unreadable("")


def _new_pair() -> dict[str, str]:
    from cryptography.hazmat.primitives import serialization as form
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    point = key.public_key().public_bytes(form.Encoding.X962, form.PublicFormat.UncompressedPoint)
    pem = key.private_bytes(form.Encoding.PEM, form.PrivateFormat.PKCS8, form.NoEncryption())
    return {"public_key": base64.urlsafe_b64encode(point).rstrip(b"=").decode(), "private_key": pem.decode()}
