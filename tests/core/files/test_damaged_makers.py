"""A maker's file that is cut or damaged gives a clear error or true readings, in bounded memory."""

import gzip
import io
import random
import subprocess
import sys
import zipfile

import pytest

from oxiward_core.errors import Invalid
from tests.support import makers
from tests.support.files import as_bytes, read, zipped
from tests.support.makers import MAKERS, NIGHT
from tests.support.needs import ROOT

FILES = {name: as_bytes(write(NIGHT)) for name, (write, *_) in MAKERS.items()}
FILES["gaps.edf"] = makers.edf({"SpO2": (2, [97, 96, 88, 87])}, record_s=2, onsets=[0, 60])
FILES["nights.zip"] = zipped({name: FILES[name] for name in ("export.xml", "night.SpO2")})
LINES = (".csv", ".txt")  # nothing in these says how long they should be


def readings_or_none(name, content):
    try:
        return read(content, name=name)[1]
    except Invalid as error:
        assert 10 < len(str(error)) < 1500
        assert str(error).endswith(".")
        return None


@pytest.mark.parametrize("name", FILES)
def test_a_cut_file_is_refused_or_gives_only_readings_of_the_whole(name):
    content = FILES[name]
    whole = {time: spo2 for time, spo2, _ in read(content, name=name)[1]}
    for size in random.Random(1).sample(range(len(content.rstrip())), 60):
        rows = readings_or_none(name, content[:size])
        if name.endswith(LINES):
            # A number that lost its last digit is out of range, and so never counts.
            assert all(spo2 == whole.get(time) or (spo2 or 0) < 40 for time, spo2, _ in rows or ())
        else:
            assert rows is None


@pytest.mark.parametrize("name", ["20260314223000", "night.SpO2", "night_SAD.edf", "export.xml", "spo2.json"])
def test_a_cut_file_is_called_cut_and_by_its_kind(name):
    kind = next(iter(read(FILES[name])[0].kinds))
    for share in (0.3, 0.9):
        with pytest.raises(Invalid, match=f"This is {kind}, but it is damaged or cut short"):
            read(FILES[name][: int(len(FILES[name]) * share)])


@pytest.mark.parametrize("name", FILES)
def test_no_damage_makes_a_makers_reader_crash(name):
    rng, content = random.Random(2), FILES[name]
    scraps = (
        b"\0",
        b"\xff\xff\xff\xff",
        b"-1",
        b"0",
        b"nan",
        b"1e99",
        b"99999999",
        b"[",
        b'"',
        b"<",
        b"",
        b"\n",
    )
    for _ in range(150):
        at, scrap = rng.randrange(len(content)), rng.choice((*scraps, rng.randbytes(3)))
        rows = readings_or_none(name, content[:at] + scrap + content[at + rng.choice((len(scrap), 1)) :])
        assert rows is None or rows == sorted(rows, key=lambda row: row[0])


CAPPED = """
import resource, sys
from datetime import UTC
from pathlib import Path
import edfio
from oxiward_core.errors import Invalid
from oxiward_core.files.options import Options
from oxiward_core.files.oximetry.upload import Upload
held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + (64 << 20),) * 2)
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        Upload([(path.name, path)], Options(), UTC, 2 * 10**12)
    except Invalid as error:
        print(path.name, error)
"""


def swollen(start, filler):
    """About 100 MB when it is unpacked."""
    return gzip.compress(as_bytes(start), 1) + gzip.compress(filler * (1_000_000 // len(filler)), 1) * 100


def zip_stating(size):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("export.xml", FILES["export.xml"])
        archive.infolist()[0].file_size = size
    return packed.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_files_that_claim_or_unpack_to_much_are_refused_under_a_cap_on_memory(tmp_path):
    edf, contec = FILES["night_SAD.edf"], FILES["night.SpO2"]
    laughs = "".join(f'<!ENTITY e{at + 1} "{f"&e{at};" * 10}">' for at in range(12))
    cases = {
        "edf_records": (edf[:236] + b"99999999" + edf[244:], "of its 99,999,999 records"),
        "edf_samples": (edf[:904] + b"99999999" + edf[912:], "header cannot be read"),
        "edf_signals": (edf[:252] + b"9999" + edf[256:], "header cannot be read"),
        "contec_count": (contec[:1080] + b"\xff" * 4 + contec[1084:], "4,294,967,295 records"),
        "viatom_long": (swollen(FILES["20260314223000"], b"a"), "limit of 64 MiB"),
        "apple_entities": (makers.apple(NIGHT).replace("]>", laughs + "]>"), "entities"),
        "apple_endless_tag": (swollen(makers.APPLE_START + '<Record type="', b"a"), "no closing tag"),
        "garmin_deep": (swollen('[{"spo2Reading":', b"["), "nested"),
        "garmin_endless_text": (swollen('[{"spo2Reading":"', b"a"), "never ends"),
        "masimo_endless_line": (swollen(FILES["capture.txt"], b"a"), "characters long"),
        "zip_large": (zip_stating(9 << 30), "unpacks to over the limit of 8 GiB"),
    }
    for name, (content, _) in cases.items():
        (tmp_path / name).write_bytes(as_bytes(content))
    ran = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True, cwd=ROOT)
    assert ran.returncode == 0, ran.stderr
    said = dict(line.split(" ", 1) for line in ran.stdout.splitlines())
    assert {
        name: said.get(name) for name, (_, cause) in cases.items() if cause not in said.get(name, "")
    } == {}
