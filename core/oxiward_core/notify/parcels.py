"""A claimed delivery, with all that the notifier needs to send it, or the reason why it must not."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, Row, bindparam, func, select

from oxiward_core import languages
from oxiward_core.accounts import preferences, scope
from oxiward_core.base.keyring import Unreadable
from oxiward_core.base.time_units import HOUR
from oxiward_core.errors import Invalid
from oxiward_core.languages import Language
from oxiward_core.notify import chain, gateways, push_key
from oxiward_core.notify.destinations import Channel
from oxiward_core.notify.gateways import MailServer, SmsAccount
from oxiward_core.notify.notices import MESSAGE, TEST, About, Letter, Notice
from oxiward_core.tables.accounts import api_tokens, home_links, people
from oxiward_core.tables.notify import deliveries, endpoints
from oxiward_core.tables.patients import patients, wards

HOME_NEWS_LASTS = HOUR
NO_KEY = "Its address or secret cannot be decrypted: the key that it was stored under is missing."


class Lane(NamedTuple):
    """An endpoint's retries go apart from its first tries, so that old trouble holds up no new alert."""

    endpoint_id: str
    retrying: bool
    can_wait: bool = False
    """It is for a home, and not urgent. Thousands are due at one moment when it is time for a check."""


@dataclass(repr=False)
class ClaimedDelivery:
    key: int
    id: str
    lane: Lane
    kind: Channel
    purpose: str
    person_id: str | None
    patient_id: str | None
    notice: Notice
    about: About
    url: str = ""
    """For e-mail and SMS, the address or the number."""
    secrets: Sequence[str] = ()
    link: str = ""
    language: Language = languages.ENGLISH
    account: MailServer | SmsAccount | None = None
    signing_key: str = ""
    withdrawn: str | None = None
    """Why it is no longer to be sent."""
    fault: str | None = None
    """Why it cannot be sent for now."""


_PARCELS = (
    select(
        *deliveries.c["key", "id", "notice", "letter", "patient_id", "queued_at"],
        *endpoints.c["kind", "url", "secret", "old_secret", "old_secret_until", "include_names"],
        *endpoints.c["purpose", "languages", "ended_because"],
        *patients.c["name", "birth_date", "timezone", "ward_id", "language", "discharged_at"],
        people.c.active,
        chain.OWNER.label("person_id"),
        chain.OWNERS_WARDS.label("ward_ids"),
        home_links.c.role,
        *(
            func.coalesce(home_links.c[name], api_tokens.c[name]).label(name)
            for name in ("revoked_at", "expires_at")
        ),
        chain.ON_DUTY.label("on_duty"),
        wards.c.name.label("ward"),
        wards.c.phone,
    )
    .select_from(
        chain.WITH_PEOPLE.join(deliveries, deliveries.c.endpoint_id == endpoints.c.id)
        .outerjoin(home_links, home_links.c.id == endpoints.c.link_id)
        .outerjoin(patients, patients.c.id == deliveries.c.patient_id)
        .outerjoin(wards, wards.c.id == patients.c.ward_id)
    )
    .where(deliveries.c.key.in_(bindparam("keys", expanding=True)))
    .order_by(deliveries.c.due_at, deliveries.c.key)
)


def load(conn: Connection, keys: Sequence[int], lane: Lane, now: int) -> list[ClaimedDelivery]:
    return [_parcel(conn, row, lane, now) for row in conn.execute(_PARCELS, {"keys": keys}).all()]


def _parcel(conn: Connection, row: Row[*tuple[Any, ...]], lane: Lane, now: int) -> ClaimedDelivery:
    notice, about = msgspec.json.decode(row.notice, type=Notice), About(row.ward, row.timezone or "UTC")
    if row.include_names:
        about.name, about.birth_date = row.name, row.birth_date
    parcel = ClaimedDelivery(
        row.key, row.id, lane, row.kind, row.purpose, row.person_id, row.patient_id, notice, about
    )
    parcel.withdrawn = _withdrawn(row, notice, now)
    key = push_key.private(conn) if row.kind == "push" else ""
    account = gateways.account(conn, row.kind) if row.kind in ("email", "sms") else None
    if any(isinstance(each, Unreadable) for each in (row.url, row.secret, row.letter, key, account)):
        parcel.fault = NO_KEY
        return parcel
    assert isinstance(key, str)
    assert not isinstance(account, Unreadable)
    parcel.url, parcel.signing_key, parcel.account = row.url, key, account
    old_secret = row.old_secret if now < (row.old_secret_until or 0) else None
    parcel.secrets = [each for each in (row.secret, old_secret) if isinstance(each, str)]
    if row.letter:
        letter = msgspec.json.decode(row.letter, type=Letter)
        parcel.url, parcel.link = letter.to, letter.link
    if row.purpose in ("home", "links"):
        chosen = preferences.get(conn)
        about.service, about.ward_phone = chosen.service_name, row.phone or chosen.phone
    if row.purpose in ("home", "links") and row.patient_id:
        # As on their pages: a carer may not share the patient's language.
        asked = row.languages or []
        wanted = [*asked, row.language] if row.role == "carer" else [row.language, *asked]
        with suppress(Invalid):  # a site's own translation that cannot be read must not stop the notifier
            parcel.language = languages.choose(conn, wanted)
    return parcel


def _withdrawn(row: Row[*tuple[Any, ...]], notice: Notice, now: int) -> str | None:
    """What was true when it was queued may not be by its next try."""
    if row.ended_because:
        return str(row.ended_because)
    if row.active is False:
        return "Its person has been deactivated."
    if row.revoked_at is not None or (row.expires_at is not None and row.expires_at <= now):
        return "Its link or token has ended."
    if notice.type == TEST:
        return None
    if row.person_id and not row.on_duty:
        return "Its person has gone off duty."
    if row.person_id and not scope.may_see(row.ward_ids, row.ward_id):
        return "Its person no longer works on the patient's ward."
    if row.purpose == "home" and row.discharged_at is not None:
        return "The patient has been discharged."
    if row.purpose == "home" and notice.type != MESSAGE and now - row.queued_at > HOME_NEWS_LASTS:
        return "It is too old to be of use at home."
    return None
