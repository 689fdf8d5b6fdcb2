"""Takes one guard out of the product, so that the simulator can be shown to need it."""

from contextlib import contextmanager
from unittest.mock import patch

from oxiward_core.care import contacts
from oxiward_core.frames import decoding, loose_json
from oxiward_core.monitors import call_backs, late_readings, storage
from oxiward_core.rules import alert_tracker, memory, monitor, placement, plausibility, silence, vitals
from oxiward_core.rules.alert_tracker import AlertTracker
from oxiward_core.rules.device_clock import DeviceClock
from oxiward_core.rules.monitor import Monitor

NEVER = 10**15


def nothing(*_, **__):
    return None


def after(owner, name, change):
    """Passes the result of a function through `change`."""
    real = getattr(owner, name)
    return patch.object(owner, name, lambda *given, **named: change(real(*given, **named), *given))


def _set(target, **values):
    for name, value in values.items():
        setattr(target, name, value)
    return target


def _without_news(words):
    return after(AlertTracker, "_news", lambda news, *_: "" if news.startswith(words) else news)


def _forget_unpairing(_, self, link):
    if link is None:
        self.give_up_device("", "")


def _only_under_an_alert():
    real = AlertTracker.call_back
    return patch.object(AlertTracker, "call_back", lambda self, **named: self.open and real(self, **named))


def _every_call_ends_every_call_back():
    real = contacts._arrange_call_back

    def arrange(work, monitor, made):
        call_backs.end(work.conn, contacts._waiting(work.conn, monitor.tracker.patient_id))
        return real(work, monitor, made)

    return patch.object(contacts, "_arrange_call_back", arrange)


def _quiet_for_good(_, work, monitor, *__):
    for alert in monitor.tracker.open.values():
        alert.remind_at = None if alert.acknowledged_at else alert.remind_at


GUARDS = {
    "a stream that keeps pace is live": lambda: patch.object(DeviceClock, "observe", nothing),
    "bad news behind the stream may be live": lambda: patch.object(placement, "_may_be_live", nothing),
    "a repeat has the same values": lambda: after(
        placement, "_against", lambda found, *_: found.replace("differs", "same")
    ),
    "an absent vital is filled in": lambda: after(
        placement, "_against", lambda found, _, __, there: "same" if there and found == "adds" else found
    ),
    "moved frames are remembered": lambda: patch.object(placement, "_remember", nothing),
    "a frozen clock is noticed": lambda: after(
        placement, "_put", lambda found, *given: _set(given[5], frozen_at=None, clashes=0, copies=0) and found
    ),
    "no time ahead is fresh": lambda: after(
        placement, "_put", lambda found, *_: _set(found, ahead=min(0, found.ahead))
    ),
    "the server's clock may go back": lambda: patch.object(storage, "_rewind", nothing),
    "late frames are searched": lambda: patch.object(late_readings, "search", nothing),
    "frames are read field by field": lambda: patch.object(loose_json, "fields", lambda *_: {}),
    "a spot frame is judged alone": lambda: after(
        decoding, "decode", lambda frame, *_: _set(frame, spot=False)
    ),
    "a sparse stream has its own step": lambda: patch.object(plausibility, "SPARSE_STEP", NEVER),
    "an unconfirmed low counts": lambda: patch.object(memory.Memory, "device_low", None),
    "extreme values alert": lambda: patch.object(vitals, "is_extreme", nothing),
    "a stuck sensor alerts": lambda: patch.object(vitals.Unchanged, "take", lambda *_: []),
    "getting worse pages": lambda: patch.object(alert_tracker, "_is_further", nothing),
    "crossing the at-once limit pages": lambda: _without_news("Now below"),
    "a return pages": lambda: _without_news("Back after"),
    "a low check an hour later pages": lambda: _without_news("A new reading"),
    "old data absorbs no live fall": lambda: _without_news("Now in new"),
    "an acknowledgement runs out": lambda: patch.object(
        storage, "Waits", lambda *both: alert_tracker.Waits(*both[:1])
    ),
    "typing ends no measured fall": lambda: patch.object(Monitor, "_may_end", lambda *_: True),
    "unpairing ends no silence": lambda: after(monitor.Monitor, "relink", _forget_unpairing),
    "nobody is unwatched": lambda: patch.object(silence, "is_unwatched", nothing),
    "a call-back outlives its alert": _only_under_an_alert,
    "a call-back outlives a step of the clock": lambda: patch.object(call_backs, "SET_BACK_BY", NEVER),
    "a call-back outlives another call": _every_call_ends_every_call_back,
    "a note sets a call-back": lambda: patch.object(contacts, "heed_note", nothing),
    "a call quiets no longer than an acknowledgement": lambda: after(
        contacts, "_answer_alerts", _quiet_for_good
    ),
}


@contextmanager
def without(name):
    with GUARDS[name]():
        yield
