"""E-mail addresses and phone numbers, as people type them."""

import re
import unicodedata
from typing import Literal, NamedTuple

from oxiward_core.errors import Invalid

Medium = Literal["email", "sms"]

_ATOM = r"[a-z0-9!#$%&'*+/=?^_`{|}~-]+"
_MAILBOX = re.compile(rf"{_ATOM}(\.{_ATOM})*@[a-z0-9-]{{1,63}}(\.[a-z0-9-]{{1,63}})*", re.I | re.ASCII)
_NUMBER_LIKE = re.compile(r"[+(]*\d[\d\s()./\u2010-\u2015-]*")
_UNSEEN = re.compile("[\u200b-\u200f\u202a-\u202e\u2066-\u2069]")  # phones put them round a copied number


class Recipient(NamedTuple):
    medium: Medium
    address: str


def recognise(typed: str) -> Recipient | None:
    """None if it looks like neither. One that looks like either, and is not whole, is refused."""
    text = _UNSEEN.sub("", unicodedata.normalize("NFKC", typed)).strip()
    if "://" in text:
        return None
    text = re.sub(r"^(mailto|sms|tel):", "", text, flags=re.I)
    if "@" in text:
        return Recipient("email", mailbox(text))
    return Recipient("sms", number(text)) if _NUMBER_LIKE.fullmatch(text) else None


def read(typed: str) -> Recipient:
    if (found := recognise(typed)) is None:
        raise Invalid("Give an e-mail address, or a phone number such as +44 7700 900123.")
    return found


def mailbox(text: str) -> str:
    if named := re.fullmatch(r"[^<>@]*<([^<>]+)>", text):
        text = named[1]
    local, _, domain = text.rpartition("@")
    try:
        address = f"{local}@{domain.encode('idna').decode()}"
    except UnicodeError:
        address = ""
    if len(address) > 254 or not _MAILBOX.fullmatch(address):
        raise Invalid("Give one e-mail address, such as nurse@example.org.")
    return address


def number(text: str) -> str:
    """No country is guessed: a message for a patient must not go to a stranger abroad."""
    digits = "".join(str(int(each)) for each in text.replace("(0)", "") if each.isdecimal())
    is_international = text.lstrip("( ").startswith("+") or digits.startswith("00")
    digits = digits.removeprefix("00")
    # The lengths are those that Apprise's senders take.
    if not (_NUMBER_LIKE.fullmatch(text) and is_international and re.fullmatch(r"[1-9]\d{9,13}", digits)):
        raise Invalid("Give the whole phone number with its country code, such as +44 7700 900123.")
    return f"+{digits}"
