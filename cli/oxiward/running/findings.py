"""A line of `oxiward doctor`, and the one that it gives to a certificate."""

from datetime import timedelta
from typing import Literal, NamedTuple

from cryptography import x509

from oxiward_core.base.time_units import to_datetime
from oxiward_core.times import system_clock

_RENEW_WITHIN = timedelta(days=14)


class Finding(NamedTuple):
    level: Literal["ok", "warning", "BROKEN"]
    text: str


def of_certificate(chain: list[x509.Certificate]) -> Finding:
    now, first = to_datetime(system_clock()), min(chain, key=lambda each: each.not_valid_after_utc)
    left, life = first.not_valid_after_utc - now, first.not_valid_after_utc - first.not_valid_before_utc
    if left < timedelta():
        return Finding("BROKEN", "Devices will refuse the certificate: it has expired.")
    if chain[0].not_valid_before_utc > now:
        return Finding("BROKEN", "Devices will refuse the certificate: it is not yet valid.")
    # One that lasts only days is usually renewed with a third of its life to go.
    is_due = left < min(_RENEW_WITHIN, life / 4)
    how_long = f"{left.days} days" if left.days > 1 else f"{left // timedelta(hours=1)} hours"
    return Finding("warning" if is_due else "ok", f"The certificate has {how_long} left.")
