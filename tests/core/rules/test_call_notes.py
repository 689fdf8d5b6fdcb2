import pytest

from oxiward_core.rules import calls
from tests.support.clock import START  # 10:00 UTC, and 11:00 in Warsaw


@pytest.mark.parametrize(
    ("note", "minutes", "unreached"),
    [
        ("Phoned, no answer. Retry in 15 min", 15, True),
        ("NO REPLY - try again in 10 minutes", 10, True),
        ("Left a message, will ring back in half an hour", 30, True),
        ("voicemail; retry 5m", 5, True),
        ("Didn\N{RIGHT SINGLE QUOTATION MARK}t pick up, call again in 1 min", 1, True),
        ("Line engaged. Will try in 10-15 mins", 10, True),
        ("Not answering, retry in 20", 20, True),
        ("Spoke to her. Call back in 2 hours", 120, False),
        ("Recheck in 1.5h", 90, False),
        ("Review in an hour, but ring in ten minutes", 10, False),
        ("Will phone in 2 days", 2880, False),
        ("Retry at 11:45", 45, False),
        ("Call back at 2pm", 180, False),
        ("Rang at 10:50, no answer. Try again at 12:30", 90, True),
        ("Could not reach him", None, True),
        ("Rang them. Walked 10 m, took 2 puffs at 10:30", None, False),
        ("Ambulance called, arriving in 20 min", None, False),
        ("SpO2 back in 90s", None, False),
        ("call in " * 500, None, False),
        ("", None, False),
    ],
    ids=lambda given: str(given)[:30],
)
def test_a_note_is_read_for_a_promise_to_ring_again(note, minutes, unreached):
    assert (calls.minutes_in(note, START, "Europe/Warsaw"), calls.says_unreached(note)) == (
        minutes,
        unreached,
    )
