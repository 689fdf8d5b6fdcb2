"""Finds a method: one of ours, one that a package registered, or one in a user's file."""

import importlib
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

from oxiward_core.errors import Invalid
from oxiward_edge.signal.calibration import Calibration
from oxiward_edge.signal.detector import Detector
from oxiward_edge.signal.extrema import Extrema
from oxiward_edge.signal.method import MAX_RATE, MIN_RATE
from oxiward_edge.signal.method import Method as FirmwareMethod
from oxiward_lab.methods.interface import Method
from oxiward_lab.methods.running import FirmwareRunner, Runner
from oxiward_lab.optional_libraries import require_extra

FIRMWARE: dict[str, type[FirmwareMethod]] = {"edge": Detector, "extrema": Extrema}
PAPERS = ("fft", "rms", "minmax", "autocorr", "logratio", "bandpass", "dst")
BUILT_IN = (*FIRMWARE, *PAPERS)
ENTRY_POINTS = "oxiward.methods"


@dataclass(frozen=True)
class Found:
    name: str
    code: Method | type[FirmwareMethod]

    def start(self, rate: float, calibration: Calibration) -> Runner:
        check_rate(rate)
        if not isinstance(self.code, Method):
            return FirmwareRunner(self.code(rate, calibration, None))
        from oxiward_lab.methods.windowed import WindowRunner

        return WindowRunner(self.name, self.code, rate, calibration)


def check_rate(rate: float) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise Invalid(f"The sampling rate must be from {MIN_RATE} to {MAX_RATE} Hz, not {rate:g}.")


def find_methods(names: list[str]) -> list[Found]:
    """With no names, all of ours."""
    found = [find_method(name) for name in dict.fromkeys(names or BUILT_IN)]
    if len({each.name for each in found}) < len(found):
        raise Invalid("Two of the methods have the same name. Rename one of the functions.")
    return found


def find_method(name: str) -> Found:
    if name in FIRMWARE:
        return Found(name, FIRMWARE[name])
    path, _, function = name.rpartition(":") if ".py:" in name else (name, "", "")
    registered = entry_points(group=ENTRY_POINTS)
    if not (name in PAPERS or name in registered.names or path.endswith(".py")):
        known = ", ".join((*BUILT_IN, *sorted(registered.names)))
        raise Invalid(f"No method is called {name}. Choose from {known}, or name a FILE.py.")
    require_extra("lab", f"The method {name}")
    if name in PAPERS:
        return Found(name, getattr(importlib.import_module(f"oxiward_lab.methods.{name}"), name))
    if name in registered.names:
        return _as_method(name, _loaded(name, registered[name].load))
    return _from_file(Path(path), function)


def _from_file(path: Path, function: str) -> Found:
    if not path.is_file():
        raise Invalid(f"There is no file {path}.")
    module = "oxiward_user_method"
    defined = _loaded(str(path), lambda: runpy.run_path(str(path), run_name=module))
    assert isinstance(defined, dict)
    if function:
        return _as_method(function, defined.get(function))
    marked = [
        name
        for name, value in defined.items()
        if isinstance(value, Method) and value.estimate.__module__ == module
    ]
    if len(marked) != 1:
        raise Invalid(f"{path} has {len(marked)} functions marked @method(). Name one: {path}:FUNCTION")
    return Found(marked[0], defined[marked[0]])


def _loaded(name: str, load: Callable[[], object]) -> object:
    try:
        return load()
    except Exception as error:  # a user's code may fail in any way
        raise Invalid(f"{name} could not be loaded: {type(error).__name__}: {error}") from error


def _as_method(name: str, code: object) -> Found:
    if not callable(code):
        raise Invalid(f"There is no function called {name}.")
    return Found(name, code if isinstance(code, Method) else Method(code))
