"""The check for the libraries that a ward's server does without."""

from importlib.util import find_spec

from oxiward_core.errors import Invalid

_MODULES = {
    "bluetooth": ("bleak",),
    "firmware": ("mpremote", "mpy_cross"),
    "lab": ("numpy", "scipy", "sklearn", "serial"),
}


def require_extra(extra: str, what: str) -> None:
    if not all(map(find_spec, _MODULES[extra])):
        raise missing_extra(extra, what)


def missing_extra(extra: str, what: str) -> Invalid:
    return Invalid(f'{what} needs the {extra} extra. In a clone of Oxiward, run: pip install ".[{extra}]"')
