"""Tells the kind of a file by its content, and hands it to the reader for that kind."""

import re

from oxiward_core.files.oximetry.any_table import TableReader
from oxiward_core.files.oximetry.apple_health import AppleHealth
from oxiward_core.files.oximetry.contec import Contec
from oxiward_core.files.oximetry.edf import Edf
from oxiward_core.files.oximetry.fitbit import Fitbit
from oxiward_core.files.oximetry.garmin import Garmin
from oxiward_core.files.oximetry.masimo import MasimoSerial
from oxiward_core.files.oximetry.reader import Reader, Setting
from oxiward_core.files.oximetry.samsung import SamsungHealth
from oxiward_core.files.oximetry.viatom import O2RingS, Viatom
from oxiward_core.files.oximetry.withings import Withings
from oxiward_core.files.source import Source, WrongKind

# The binary kinds come first: Contec's would pass for text.
READERS: tuple[type[Reader], ...] = (
    Edf,
    Viatom,
    O2RingS,
    Contec,
    AppleHealth,
    Garmin,
    MasimoSerial,
    SamsungHealth,
    Withings,
    Fitbit,
    TableReader,
)


def reader_for(source: Source, setting: Setting) -> Reader:
    kind = next((each for each in READERS if each.recognises(source)), None)
    if kind is None:
        raise WrongKind(_what_it_is(source.head_text))
    source.limit(kind.max_bytes)
    return kind(source, setting)


def _what_it_is(text: str) -> str:
    if "<ClinicalDocument" in text:
        return "This is a clinical document in XML. Of Apple Health's files, export.xml is the one."
    if re.match(r"\s*<", text):
        return "This is XML or a web page, but not Apple Health's export. Save its table as CSV."
    return "This is JSON, but not Garmin's SpO2 readings. Save its values as CSV."
