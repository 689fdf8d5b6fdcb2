"""The set-up page, in parts."""

import binascii

from . import BRIDGE
from .markup import escape

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterator

    from .chooser import Chooser

_HEAD = (
    '<!doctype html><html lang="en"><meta charset="utf-8"><title>Set up your oximeter</title>'
    '<meta name="viewport" content="width=device-width,initial-scale=1"><link rel="icon" href="data:,">'
)
_STYLE = (
    "<style>body{font:18px/1.4 system-ui;max-width:26em;margin:auto;padding:0 1em 2em}h1{font-size:1.4em}"
    "label{display:block;margin-top:.9em}input,select,button{font:inherit;box-sizing:border-box;width:100%;"
    "padding:.5em}[type=radio]{width:auto}fieldset{margin-top:1em}button{margin-top:1em}"
    "#go{background:#05668d;color:#fff;border:0;padding:.8em}"
    "[role=alert]{background:#fde8e8;border-left:6px solid #b00020;padding:.7em}</style>"
)
_TYPED = ' autocapitalize="off" autocorrect="off" autocomplete="off" spellcheck="false"></label>'


class PageState:
    """What the page shows. `doing` is the step under way, and `problem` why the last form failed."""

    if TYPE_CHECKING:
        chooser: Chooser  # on a bridge

    def __init__(self, network: bytes, may_test: bool) -> None:
        self.network, self.may_test, self.done = network, may_test, False
        self.networks: list[bytes] = []
        self.code = self.doing = self.problem = ""


def render(state: PageState, has_wifi: bool, paired: bool, testing: bool) -> "Iterator[str]":
    yield _HEAD
    if state.doing:
        yield '<meta http-equiv="refresh" content="2">'
    yield _STYLE
    yield "<main><h1>Set up your oximeter</h1>"
    if state.done:
        if BRIDGE:
            yield from state.chooser.outcome()
        else:
            yield "<p><b>All set.</b> Put your finger on the sensor. You can close this page."
    elif state.doing:
        yield "<p>%s&hellip;" % state.doing
        yield "<p>This takes up to a minute. If your phone leaves this network, join it again."
    else:
        if state.problem:
            yield '<p role="alert">%s</p>' % escape(state.problem)
        yield from _form(state, has_wifi, paired, testing)
    yield "</main></html>"


def text_of(name: bytes) -> str:
    try:
        return name.decode()
    except ValueError:
        return "".join(chr(byte) for byte in name)  # an older router's Latin-1


def _form(state: PageState, has_wifi: bool, paired: bool, testing: bool) -> "Iterator[str]":
    yield '<form method="post">'
    if BRIDGE:
        yield from state.chooser.fields()  # first, since looking again clears what was typed
    yield '<label>Your Wi-Fi network<select name="network">'
    for name in state.networks:
        chosen = " selected" if name == state.network else ""
        yield '<option value="%s"%s>%s' % (binascii.hexlify(name).decode(), chosen, escape(text_of(name)))
    yield '</select></label><label>Or type its name, if it is not listed<input name="other" maxlength="32"'
    yield _TYPED
    yield "<label>Wi-Fi password%s" % (" (leave empty to keep it)" if has_wifi else "")
    yield '<input name="password" maxlength="64"'
    yield _TYPED
    yield "<label>Pairing code from your care team%s" % (" (only if it is new)" if paired else "")
    yield '<input name="code" maxlength="16" value="%s"' % escape(state.code)
    yield _TYPED
    if testing:
        yield "<fieldset><legend>Look at the sensor, with no finger on it. Its red light is:</legend>"
        for answer, words in (("blinking", "Blinking"), ("steady", "Steady"), ("none", "I see no red light")):
            yield '<label><input type="radio" name="light" value="%s" required> %s</label>' % (answer, words)
        yield "</fieldset>"
    yield '<button id="go">Connect</button></form><form id="more" method="post">'
    yield '<button name="again" value="scan">Look for networks again</button>'
    if state.may_test and not testing:
        yield '<button name="again" value="test">Test the sensor again</button>'
    yield "</form>"
