import pytest

from oxiward_lab.firmware.linker import link

PROGRAM = """
from oxiward_edge.frames import encoding
from oxiward_edge.limits import Limits

MINUS, WIDE = -2, 3 * 4
MAX_READINGS = 7


def fits_in_frame(MINUS):
    return [MINUS + WIDE for WIDE in (1, 2)]


class Parent:
    def __init__(self, first, named=WIDE):
        self._first, self._named, self._shared = first, named, 0

    def _twice(self, value):
        return (lambda inner: inner + value + self._first)(value)


class Child(Parent):
    def total(self, other):
        self._own = 100
        return self._twice(self._named) + self._own + other._shared


def main():
    child = Child(1, named=5)
    most = encoding.MAX_READINGS + MAX_READINGS
    return MINUS**2, fits_in_frame(5), encoding.fits_in_frame([], b""), most, child.total(Parent(0))
"""


def run(source):
    names = {}
    exec(source, names)
    return names["main"]()


def test_linking_changes_nothing_that_a_program_does(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    linked = link(tmp_path / "program.py", "", "unit", ["main"])["unit"]
    assert run(linked) == run(PROGRAM) == (4, [6, 7], True, 187, 111)
    assert not any(gone in linked for gone in ("Limits", "_twice", "MAX_READINGS"))


def test_long_strings_are_pooled_and_read_the_same(tmp_path):
    program = '''
def main(greeting="a default that is long"):
    """A docstring that is long."""
    return [greeting, "that is long", "a wörd beyond ASCII %d" % 3, f"a formatted {1:>12}", "short"]
'''
    (tmp_path / "program.py").write_text(program, encoding="utf-8")
    linked = link(tmp_path / "program.py", "", "unit", ["main"])["unit"]
    assert run(linked) == run(program)
    assert "'a wörd beyond ASCII %d'" not in linked.partition("def main")[2]


def test_what_it_cannot_follow_stops_the_build(tmp_path):
    (tmp_path / "program.py").write_text("COUNT = 0\ndef main():\n    global COUNT\n    COUNT += 1\n")
    with pytest.raises(ValueError, match="global"):
        link(tmp_path / "program.py", "", "unit", ["main"])
