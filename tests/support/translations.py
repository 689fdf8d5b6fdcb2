"""Finds every string that is marked for translation. Run as a module, it brings the catalogues up to date."""

from pathlib import Path

from babel.messages import extract

from oxiward_core.languages import catalogues

ROOT = Path(__file__).parents[2]
SHIPPED = ("ar", "de", "es", "fr", "pl")
_READERS = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]
_OPTIONS = {"**.html": {"silent": "false"}}


def marked():
    """In the order of the files, so that a page's sentences stand together."""
    found = {}
    for package in ("web/oxiward_web", "core/oxiward_core", "api/oxiward_api", "ingest/oxiward_ingest"):
        keywords = {"_": None, "N_": None, "ngettext": (1, 2)}
        for _, _, message, *_ in extract.extract_from_dir(ROOT / package, _READERS, _OPTIONS, keywords):
            source = (message,) if isinstance(message, str) else tuple(message)
            found[source[0]] = max(source, found.get(source[0], ()), key=len)
    return found


def update():
    sources = marked()
    for code in SHIPPED:
        spoken = catalogues.language(code)
        text = b"# Model-translated, and not clinically reviewed.\n" + catalogues.as_po(
            spoken, sources.values()
        )
        (catalogues.FOLDER / f"{code}.po").write_bytes(text.rstrip() + b"\n")
        print(f"{code}.po: {len(sources.keys() - spoken.forms.keys())} to translate")


if __name__ == "__main__":
    update()
