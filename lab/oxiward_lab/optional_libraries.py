"""The check for the libraries that a ward's server does without."""

from importlib.util import find_spec

from oxiward_core.errors import Invalid


def require_lab_extra(what: str) -> None:
    if not all(find_spec(module) for module in ("numpy", "scipy", "sklearn", "serial")):
        raise Invalid(f'{what} needs the lab extra. In a clone of Oxiward, run: pip install ".[lab]"')
