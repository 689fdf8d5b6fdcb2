"""A delivery as a title and lines of text, for whoever it is going to."""

from oxiward_core import languages
from oxiward_core.notify import home_words, notices
from oxiward_core.notify.parcels import ClaimedDelivery


def in_words(parcel: ClaimedDelivery, site: str) -> tuple[str, list[str], str]:
    """The title, the lines and the link. The last is empty for a phone that can open none."""
    notice, about = parcel.notice, parcel.about
    if parcel.purpose != "home" and notice.type != notices.HOME_LINK:
        title, lines, link = notices.in_words(notice, about, site)
        return title, lines, parcel.link or link
    is_plain_phone = parcel.purpose == "home" and parcel.kind == "sms"
    with languages.speaking(parcel.language):
        title, sentence = home_words.in_words(notice, about, by_sms=is_plain_phone)
        number = [home_words.ward_number(about)] if is_plain_phone and about.ward_phone else []
    return title if parcel.kind == "push" else f"{about.service}: {title}", [sentence, *number], parcel.link
