"""The mail server and the SMS account, which an admin gives once."""

from typing import Annotated, Any, Literal
from urllib.parse import quote

from pydantic import BaseModel, Field, StringConstraints
from sqlalchemy import Connection, func, select

from oxiward_core.accounts import audit
from oxiward_core.base.fields import Input, Line, Name
from oxiward_core.base.keyring import Unreadable
from oxiward_core.database import upsert
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, Invalid
from oxiward_core.notify import destinations, recipients
from oxiward_core.notify.addresses import Policy
from oxiward_core.notify.recipients import Medium
from oxiward_core.tables.notify import deliveries, endpoints, gateways

WHAT: dict[Medium, str] = {"email": "mail server", "sms": "SMS account"}
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_SMS_URLS = {
    "twilio": "twilio://{account}:{password}@{sender}/{to}",
    "vonage": "vonage://{account}:{password}@{sender}/{to}",
    "sinch": "sinch://{account}:{password}@{sender}/{to}?region={region}",
    "plivo": "plivo://{account}@{password}/{sender}/{to}",
    "messagebird": "msgbird://{password}/{sender}/{to}",
    "clicksend": "clicksend://{account}:{password}@{to}",
}

_Password = Annotated[
    Annotated[str, StringConstraints(max_length=1000, pattern=r"^[ -~]*$")] | None,
    Field(repr=False, description="Never shown. Null keeps the stored one, if the account is the same."),
]


class MailSettings(Input):
    host: Name
    port: int | None = Field(None, ge=1, le=65535, description="By default 587, 465 or 25, by `security`.")
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: Line = ""
    sender: Name = Field(description="The address that mail comes from.")


class MailServer(MailSettings):
    password: _Password = None

    @property
    def address(self) -> tuple[str, int]:
        return self.host.strip("[]"), self.port or _PORTS[self.security]


class SmsSettings(Input):
    provider: Literal["twilio", "vonage", "sinch", "plivo", "messagebird", "clicksend"]
    account: Line = Field("", description="The account's SID, key, plan or user name. MessageBird has none.")
    sender: Line = Field("", description="The number that messages come from. ClickSend needs none.")
    region: Literal["us", "eu"] = Field("us", description="For Sinch.")


class SmsAccount(SmsSettings):
    password: _Password = None

    def url(self, to: str) -> str:
        """Apprise's URL for one number."""
        values = self.model_dump() | {"to": to.lstrip("+"), "sender": self.sender.lstrip("+")}
        return _SMS_URLS[self.provider].format(**{k: quote(v or "", safe="") for k, v in values.items()})


class Gateways(BaseModel):
    email: MailSettings | None = None
    sms: SmsSettings | None = None


def get(conn: Connection) -> Gateways:
    return Gateways(**dict(conn.execute(select(gateways.c.medium, gateways.c.settings)).all()))


def account(conn: Connection, medium: str) -> MailServer | SmsAccount | Unreadable | None:
    row = conn.execute(select(gateways).where(gateways.c.medium == medium)).first()
    if row is None or isinstance(row.password, Unreadable):
        return row.password if row else None
    return (MailServer if medium == "email" else SmsAccount)(**row.settings, password=row.password)


def require(conn: Connection, medium: Medium) -> None:
    """The lock keeps it from being removed under whatever is about to rely on it."""
    query = select(gateways.c.medium).where(gateways.c.medium == medium).with_for_update(read=True)
    if conn.scalar(query) is None:
        raise Invalid(
            f"Oxiward needs the {WHAT[medium]} first. An admin gives it once, under E-mail and SMS."
        )


def vet_mail(conn: Connection, given: MailServer, policy: Policy) -> MailServer:
    server = given.model_copy(update={"sender": recipients.mailbox(given.sender)})
    if not destinations.is_host(server.host):
        raise Invalid("host: give the mail server's name or address alone, such as mail.example.org.")
    if policy.plainly_refuses(server.host):
        raise Invalid(policy.refusal(server.host))
    if not server.username.isascii():
        raise Invalid("username: only ASCII can be sent to a mail server.")
    if server.username and server.security == "none":
        raise Invalid("security: a password is not sent without TLS. Choose TLS, or give no user name.")
    if server.password and not server.username:
        raise Invalid("username: give the user name that the password belongs to.")
    if server.username and not server.password:
        server.password = _kept_password(conn, "email", server, "address", "username")
    return server


def vet_sms(conn: Connection, given: SmsAccount) -> SmsAccount:
    """Apprise loads slowly, so call this outside a transaction that writes."""
    sms = given.model_copy()
    if sms.provider != "clicksend":
        sms.sender = recipients.number(sms.sender)
    sms.password = sms.password or _kept_password(conn, "sms", sms, "provider", "account")
    try:
        destinations.plugin_for(sms.url("+15555550100"))
    except Invalid:
        raise Invalid("The account or its secret is not in the form that this provider gives out.") from None
    return sms


def save(work: UnitOfWork, vetted: MailServer | SmsAccount) -> Gateways:
    """What waits for it is tried again at once."""
    conn, medium = work.conn, "email" if isinstance(vetted, MailServer) else "sms"
    values = {"settings": vetted.model_dump(exclude={"password"}), "password": vetted.password or None}
    insert = upsert(conn, gateways).values(medium=medium, **values)
    conn.execute(insert.on_conflict_do_update(index_elements=["medium"], set_=values))
    conn.execute(upsert(conn, endpoints).values(_own_endpoint(medium, work.now)).on_conflict_do_nothing())
    using = deliveries.c.endpoint_id.in_(select(endpoints.c.id).where(endpoints.c.kind == medium))
    conn.execute(deliveries.update().where(using, deliveries.c.due_at > work.now).values(due_at=work.now))
    audit.record(work, "gateway.changed", detail=medium)
    return get(conn)


def remove(work: UnitOfWork, medium: Medium) -> None:
    work.conn.execute(gateways.delete().where(gateways.c.medium == medium))
    users = select(func.count()).where(
        endpoints.c.kind == medium, endpoints.c.enabled, endpoints.c.purpose != "links"
    )
    if count := work.conn.scalar(users):
        raise Conflict(
            f"The {WHAT[medium]} is in use for alerts or reminders, by {count} of them. End those first."
        )
    work.conn.execute(endpoints.delete().where(endpoints.c.id == medium))
    audit.record(work, "gateway.removed", detail=medium)


def _kept_password(conn: Connection, medium: Medium, given: BaseModel, *same: str) -> str:
    """Only for the same account: a change of host must not hand the password to another."""
    stored = account(conn, medium)
    is_same = all(getattr(stored, name, None) == getattr(given, name) for name in same)
    if is_same and isinstance(stored, MailServer | SmsAccount) and stored.password:
        return stored.password
    raise Invalid(f"password: give the secret of this {WHAT[medium]}.")


def _own_endpoint(medium: str, now: int) -> dict[str, Any]:
    """Links and tests have their place in the log under it."""
    service = destinations.BY_FORM[medium]
    return {
        "id": medium,
        "purpose": "links",
        "name": f"Links and tests by {service}",
        "kind": medium,
        "service": service,
        "url": "",
        "masked_url": "",
        "min_severity": "urgent",
        "step": 0,
        "include_names": False,
        "enabled": True,
        "created_at": now,
    }
