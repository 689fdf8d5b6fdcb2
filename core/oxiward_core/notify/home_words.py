"""What is said to a patient or a carer, in the language that is being spoken. It holds no name."""

from oxiward_core import languages
from oxiward_core.languages import _
from oxiward_core.notify.notices import CHECK_DUE, HOME_LINK, MESSAGE, About, Notice


def in_words(notice: Notice, about: About, *, by_sms: bool) -> tuple[str, str]:
    """A title and a sentence. Neither gives advice on a value: only the page and the sheet do that."""
    alert = notice.alert
    if alert and alert.kind == "spo2_low":
        # With its time, since a phone that was off shows it late.
        title = _("Low oxygen since %(time)s", time=languages.moment(alert.opened_at, about.timezone, "EHm"))
        if by_sms:
            return title, _("Follow the advice on the sheet from the ward now.")
        return title, _("Tap here now to see what to do.")
    if notice.type == CHECK_DUE or (alert and alert.kind == "missed_reading"):
        if by_sms:
            return _("A check is due"), _("Measure oxygen and pulse, and give the numbers to the ward.")
        return _("A check is due"), _("Measure oxygen and pulse, and type in the numbers.")
    if alert:
        return _("No readings are reaching the ward"), _(
            "Check that the oximeter is on a finger and switched on."
        )
    if notice.type == MESSAGE:
        return _("A message from the ward"), _("Please call the ward.") if by_sms else _(
            "Tap here to read it."
        )
    if notice.type == HOME_LINK:
        return _("Your link from the ward"), _("Open it on a phone. Keep it private: it shows the readings.")
    return _("This is a test"), _("Notifications work on this phone. There is nothing to do.")


def ward_number(about: About) -> str:
    return _("Ward phone: %(number)s", number=about.ward_phone)
