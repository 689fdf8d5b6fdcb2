"""What patients and carers read, in their own language."""

from oxiward_core.languages.choosing import choose, of_patient
from oxiward_core.languages.speech import ENGLISH, N_, Language, _, current, moment, ngettext, speaking

__all__ = [
    "ENGLISH",
    "N_",
    "Language",
    "_",
    "choose",
    "current",
    "moment",
    "ngettext",
    "of_patient",
    "speaking",
]
