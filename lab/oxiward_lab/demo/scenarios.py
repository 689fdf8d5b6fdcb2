"""The simulated patients, and what happens to each. Time is in seconds from the demo's start."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from oxiward_lab.demo import steps
from oxiward_lab.demo.steps import Step

WARDS = ("Simulated A", "Simulated B")


def _steady(_seconds: float) -> float:
    return 0


def _sliding(seconds: float) -> float:
    """Drifts down for hours, falls through the limit at once, and later recovers to do it again."""
    if seconds < 0:
        return -2 * max(0, 1 + seconds / 10_800)
    turn = seconds % 1200
    return -2 - min(turn / 4, 2.4) - min(max(turn - 90, 0) / 40, 2.6) if turn < 600 else -1


def _one_past_dip(seconds: float) -> float:
    return -5 * math.exp(-(((seconds + 5400) / 200) ** 2))


def _mending(seconds: float) -> float:
    return max(min(seconds + 150_000, 0) / 130_000, -2.4)


def _spikes(seconds: float) -> float:
    """Brief enough for the 2-of-3 rule to reject."""
    return -30 if int(seconds) % 37 == 0 else 0


@dataclass(frozen=True)
class Role:
    story: str
    spo2: float
    pulse: float
    day: int
    change: Callable[[float], float] = _steady
    glitch: Callable[[float], float] = _steady
    """Added to the SpO2 that the device sends, and not to the finger."""
    silent_from: float = math.inf
    battery: int = 80
    irregular: float = 0
    bluetooth: bool = False
    details: dict[str, Any] = field(default_factory=dict)
    script: tuple[Step, ...] = ()
    """What the patient and the staff did before the demo began."""

    @property
    def has_device(self) -> bool:
        return self.details.get("monitoring") != "spot_checks"

    def vitals(self, seconds: float) -> tuple[float, float]:
        # Periods that share no factor, so that it never looks regular.
        wander = (
            sum(math.sin(seconds / period + period * self.pulse) for period in (53, 137, 331, 787, 1913)) / 3
        )
        change = self.change(seconds)
        spo2 = self.spo2 + change + wander * (0.1 if self.change is _sliding else 0.4)
        return min(spo2, 100), self.pulse - 3 * change - 4 * wander


_SPOT_CHECKS = {"monitoring": "spot_checks"}
_WELL = "Feels a little better, and is eating and drinking."

CAST = (
    Role("Recovering well.", 97.6, 68, day=9, battery=92, script=(steps.call(150, "spoke", _WELL),)),
    Role(
        "Slides below 94% within the first minute.",
        97.2,
        84,
        day=6,
        change=_sliding,
        battery=74,
        script=(steps.note(200, "More tired than yesterday, and drifting down. Watch closely."),),
    ),
    Role(
        "Due a review today.",
        98.2,
        62,
        day=14,
        battery=55,
        script=(steps.call(135, "spoke", "Walking to the shop again."),),
    ),
    Role(
        "Chronic lung disease: 90% is usual, and raises nothing.",
        90.4,
        82,
        day=4,
        details={
            "profile": "chronic_lung",
            "hypercapnic": True,
            "on_oxygen": True,
            "oxygen_details": "1 L/min by nasal cannula",
            "conditions": "COPD, with carbon dioxide retention",
            "escalation_plan": "For hospital if needed. Target 88 to 92%; carries an oxygen alert card.",
        },
        script=(steps.call(120, "spoke", "Began the rescue pack. Ring again about the sputum.", again=240),),
    ),
    Role(
        "Has a faulty sensor, whose spikes the 2-of-3 rule rejects.",
        97.0,
        74,
        day=2,
        glitch=_spikes,
        script=(steps.call(105, "spoke", "A new sensor is in the post."),),
    ),
    Role(
        "The device went silent 25 minutes before the demo began, and a call-back is due.",
        96.4,
        77,
        day=5,
        silent_from=-1500,
        script=(steps.deadlines(14), steps.call(13, "no_answer", again=10), steps.deadlines(3)),
    ),
    Role(
        "Had one dip 90 minutes ago, since reviewed.",
        96.8,
        79,
        day=7,
        change=_one_past_dip,
        battery=63,
        script=(steps.call(84, "spoke", "A coughing fit, now settled."), steps.see_falls(60)),
    ),
    Role(
        "Has an irregular pulse.",
        96.6,
        88,
        day=3,
        irregular=0.18,
        battery=47,
        details={"conditions": "Pneumonia; atrial fibrillation, on apixaban"},
    ),
    Role(
        "The battery is running down.",
        97.4,
        71,
        day=8,
        battery=12,
        script=(steps.call(40, "left_message", "Asked them to charge the oximeter."),),
    ),
    Role(
        "On the NHS home profile.",
        97.8,
        66,
        day=2,
        details={"profile": "nhs_home"},
        battery=98,
        script=(
            steps.write(190, "Can I take the clip off for a shower?"),
            steps.reply(170, "Yes. Press Pause first, and put it back on afterwards."),
            steps.call(70, "spoke", _WELL),
        ),
    ),
    Role(
        "Reported chest pain, and has been escalated to the doctor.",
        96.2,
        90,
        day=3,
        battery=86,
        details={"conditions": "Pneumonia; type 2 diabetes; a heart attack in 2019", "allergies": "Aspirin"},
        script=(
            steps.check(12, symptoms=["chest_pain"], temperature=38.1),
            steps.call(9, "spoke", "Sharp, on the right, and worse on breathing in."),
            steps.escalate(6, "Pleuritic pain with a fever. Please assess now."),
        ),
    ),
    Role("Wears a shop's Bluetooth oximeter, read by their phone.", 97.1, 57, day=10, bluetooth=True),
    Role(
        "On spot checks, and has written a message that nobody has read.",
        96.3,
        80,
        day=5,
        details=_SPOT_CHECKS,
        script=(
            steps.check(18, spo2=96, pulse=82, note="My inhaler is empty and I felt dizzy on the stairs"),
        ),
    ),
    Role(
        "On spot checks, and may be ready for discharge.",
        98.0,
        70,
        day=8,
        change=_mending,
        details=_SPOT_CHECKS,
        script=(steps.call(55, "spoke", "Feels back to normal."),),
    ),
    Role(
        "New, and reads Polish. Calls need an interpreter.",
        96.5,
        86,
        day=1,
        details=_SPOT_CHECKS | {"language": "pl"},
    ),
)
