"""Finds every string that is marked for translation. Run as a module, it brings the catalogues up to date."""

from pathlib import Path

from babel.messages import Catalog, extract, pofile

from oxiward_core.languages import catalogues

ROOT = Path(__file__).parents[2]
SHIPPED = ("ar", "de", "es", "fr", "pl")
_READERS = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]
_OPTIONS = {"**.html": {"silent": "false"}}


def marked():
    """In the order of the files, so that a page's sentences stand together."""
    found = Catalog()
    for package in ("web/oxiward_web", "core/oxiward_core", "api/oxiward_api", "ingest/oxiward_ingest"):
        keywords = {"_": None, "N_": None, "ngettext": (1, 2)}
        for _, _, message, *_ in extract.extract_from_dir(ROOT / package, _READERS, _OPTIONS, keywords):
            found.add(message)
    return found


def update():
    template = marked()
    for code in SHIPPED:
        path = catalogues.FOLDER / f"{code}.po"
        with path.open("rb") as file:
            catalogue = pofile.read_po(file)
        catalogue.update(template, no_fuzzy_matching=True, update_creation_date=False)
        with path.open("wb") as file:
            pofile.write_po(file, catalogue, width=0, no_location=True, ignore_obsolete=True)
        print(f"{path.name}: {sum(not all(_forms(each)) for each in catalogue if each.id)} to translate")


def _forms(message):
    return message.string if message.pluralizable else [message.string]


if __name__ == "__main__":
    update()
