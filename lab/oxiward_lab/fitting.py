"""A sensor's calibration, fitted from its R to a reference oximeter's SpO2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

from oxiward_core.errors import Invalid
from oxiward_edge.signal.calibration import Calibration
from oxiward_lab import plots
from oxiward_lab.curves import flatness_warnings
from oxiward_lab.methods.dsp import Signal
from oxiward_lab.plots import Json
from oxiward_lab.series import between_rows

LEAST_PAIRS = 60
FOLDS = 5
BLOCK_S = 60
TABLE_POINTS = 12
LEAST_SPAN = 15  # half of the 70 to 100 that oximeters are tested over
LEAST_CORRELATION = 0.7
LEAST_LEAP = 0.05


class Session(NamedTuple):
    name: str
    ratio: dict[int, float]
    spo2: dict[int, float]


class Aligned(NamedTuple):
    name: str
    lag: int  # seconds by which the reference comes later
    correlation: float
    t: Signal
    ratio: Signal
    spo2: Signal
    steady: np.ndarray


def _steady(ratio: Signal) -> np.ndarray:
    """False where R leaps from the half minute around it, as in movement. A few such flatten a curve."""
    leap = np.abs(ratio - median_filter(ratio, 31, mode="nearest"))
    return np.asarray(leap <= max(6 * float(np.median(leap)), LEAST_LEAP))


def align(session: Session, max_lag: int) -> Aligned:
    """Pairs the two at the lag where R and the reference mirror each other best."""
    if not session.spo2:
        raise Invalid(f"{session.name} has no reference SpO2. Give --reference, or --column.")
    t, ratio = np.array(sorted(session.ratio.items()), dtype=float).reshape(-1, 2).T
    reference_at = between_rows(session.spo2)
    shifted = {lag: reference_at(t + lag) for lag in sorted(range(-max_lag, max_lag + 1), key=abs)}
    most = max(int(np.isfinite(values).sum()) for values in shifted.values())
    if most < LEAST_PAIRS:
        raise Invalid(
            f"{session.name} has {most} seconds with both R and a reference, and {LEAST_PAIRS} are needed."
        )
    steady = _steady(ratio)
    candidates: list[tuple[float, int, int]] = []
    for lag, values in shifted.items():
        both = np.isfinite(values)
        if both.sum() >= max(LEAST_PAIRS, most / 2):  # a short overlap can match by chance
            correlation = _correlation(ratio[both & steady], values[both & steady])
            candidates.append((correlation, len(candidates), lag))
    correlation, _, lag = min(candidates)
    both = np.isfinite(shifted[lag])
    return Aligned(session.name, lag, correlation, t[both], ratio[both], shifted[lag][both], steady[both])


def _correlation(x: Signal, y: Signal) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if len(x) and np.ptp(x) and np.ptp(y) else 0.0


def fit_curve(kind: str, ratio: Signal, spo2: Signal) -> Calibration:
    if len(np.unique(ratio)) < 4 or np.ptp(spo2) < 1:
        raise Invalid("The range is too narrow to fit: the reference or R hardly changes.")
    spec: dict[str, object]
    if kind == "table":
        spec = {"kind": kind, "points": _table(ratio, spo2)}
    else:
        coefficients = np.polynomial.polynomial.polyfit(ratio, spo2, 1 if kind == "line" else 2)
        spec = {"kind": kind, "coefficients": [round(float(value), 2) for value in coefficients]}
    try:
        return Calibration(spec)
    except ValueError as error:
        raise Invalid(
            f"The best {kind} is no calibration: {str(error).partition(';')[0]}. The reference's range may be"
            " too narrow for it, or red and IR may be swapped."
        ) from None


def _table(ratio: Signal, spo2: Signal) -> list[list[float]]:
    """The mean of each band of R. Bands that would let SpO2 rise with R are merged."""
    edges = np.linspace(np.percentile(ratio, 1), np.percentile(ratio, 99), TABLE_POINTS + 1)[1:-1]
    bands = np.unique(np.digitize(ratio, edges), return_inverse=True)[1]
    counts = np.bincount(bands)
    falling = isotonic_regression(np.bincount(bands, spo2) / counts, weights=counts, increasing=False)
    merged = np.searchsorted(falling.blocks, bands, side="right")
    points = {
        round(float(ratio[merged == block].mean()), 3): round(float(spo2[merged == block].mean()), 2)
        for block in np.unique(merged)
    }
    return [list(point) for point in points.items()]


def _read(curve: Calibration, ratio: Signal) -> Signal:
    """Through the firmware's own arithmetic, so that the error is the one a device would have."""
    return np.array([curve.spo2(round(1000 * value)) / 10 for value in ratio])


@dataclass
class Fit:
    sessions: Sequence[Aligned]
    curve: Calibration
    ratio: Signal
    spo2: Signal
    held_out: Signal  # what each pair reads on a curve that was fitted without it
    left_out: str

    @property
    def bias(self) -> float:
        return float(np.mean(self.held_out - self.spo2))

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean((self.held_out - self.spo2) ** 2)))

    @property
    def agreement(self) -> tuple[float, float]:
        spread = 1.96 * float(np.std(self.held_out - self.spo2))
        return self.bias - spread, self.bias + spread

    @property
    def covered(self) -> tuple[float, float]:
        low, high = np.percentile(self.spo2, [2, 98])  # a few stray values are no range
        return float(low), float(high)

    def warnings(self, max_lag: int) -> list[str]:
        low, high = self.covered
        found = []
        if high - low < LEAST_SPAN:
            found.append(
                f"the reference's range is too narrow: {low:.0f} to {high:.0f}, where {LEAST_SPAN} points are"
                " wanted. Outside it the curve is a guess, and a real fall may read too high."
            )
        found += flatness_warnings(self.curve)
        for session in self.sessions:
            if session.correlation > -LEAST_CORRELATION:
                found.append(
                    f"R follows the reference poorly in {session.name} (correlation"
                    f" {session.correlation:.2f}), so neither the lag nor the slope is sure."
                )
            elif max_lag and abs(session.lag) == max_lag:
                found.append(f"the lag in {session.name} is at the limit of the search. Raise --max-lag.")
        return [f"Warning: {warning}" for warning in found]

    def summary(self) -> list[str]:
        low, high = self.agreement
        leaps = sum(int((~each.steady).sum()) for each in self.sessions)
        return [
            *(
                f"{each.name}: {len(each.t)} seconds paired; the reference is {abs(each.lag)} s"
                f" {'behind' if each.lag >= 0 else 'ahead'} (correlation {each.correlation:.2f})."
                for each in self.sessions
            ),
            *([f"{leaps} seconds in which R leapt are not fitted, but count in the error."] if leaps else []),
            f"Curve: {_formula(self.curve.spec)}",
            f"On data left out of the fit ({self.left_out}): bias {self.bias:+.2f}, RMS error {self.rms:.2f},"
            f" 95% limits of agreement {low:+.2f} to {high:+.2f}.",
        ]

    def as_json(self) -> Json:
        """The curve, with a record of how good it is, which readers of the curve ignore."""
        return self.curve.spec | {
            "fit": {
                "pairs": len(self.spo2),
                "reference_range": [round(value, 1) for value in self.covered],
                "lags_s": [session.lag for session in self.sessions],
                "bias": round(self.bias, 2),
                "rms_error": round(self.rms, 2),
            }
        }

    def figures(self) -> list[Json]:
        some = slice(None, None, math.ceil(len(self.spo2) / 4000))
        dots = {"size": 5, "opacity": 0.4}
        means, errors = (self.held_out + self.spo2) / 2, self.held_out - self.spo2
        ends, (low, high) = (means.min(), means.max()), self.agreement
        bland_altman = [
            plots.points("A second", means[some], errors[some], plots.PALETTE[0], **dots),
            plots.line(f"Bias {self.bias:+.2f}", ends, [self.bias] * 2, plots.INK),
            plots.line(f"Upper limit {high:+.2f}", ends, [high] * 2, plots.PALETTE[8], dash="dash"),
            plots.line(f"Lower limit {low:+.2f}", ends, [low] * 2, plots.PALETTE[8], dash="dash"),
        ]
        grid = np.linspace(self.ratio.min(), self.ratio.max(), 30)
        curve = [
            plots.points("Reference", self.ratio[some], self.spo2[some], plots.PALETTE[0], **dots),
            plots.line("Fitted curve", grid, _read(self.curve, grid), plots.INK, width=2),
        ]
        figures = [
            plots.figure(
                "Bland-Altman, on data left out", "Mean of the two, %", "Sensor - reference", bland_altman
            ),
            plots.figure("Calibration", "R", "SpO2, %", curve),
        ]
        for each in self.sessions:
            t = np.arange(each.t[0], each.t[-1] + 1)
            lines = np.full((2, len(t)), np.nan)
            lines[:, (each.t - each.t[0]).astype(int)] = _read(self.curve, each.ratio), each.spo2
            traces = [
                plots.line("Sensor, calibrated", t, lines[0], plots.PALETTE[0]),
                plots.line("Reference, with the lag taken out", t, lines[1], plots.INK, dash="dot"),
            ]
            figures.append(plots.figure(each.name, "Seconds", "SpO2, %", traces) | {"wide": True})
        return figures


def calibrate(sessions: Sequence[Session], kind: str, max_lag: int) -> Fit:
    aligned = [align(session, max_lag) for session in sessions]
    ratio, spo2 = np.concatenate([each.ratio for each in aligned]), np.concatenate([a.spo2 for a in aligned])
    if len(aligned) > 1:
        folds = np.concatenate([np.full(len(each.t), index) for index, each in enumerate(aligned)])
        left_out = "each recording in turn"
    else:  # neighbouring seconds share their samples, so whole blocks are left out
        block = min(BLOCK_S, len(spo2) // FOLDS)
        folds, left_out = np.arange(len(spo2)) // block % FOLDS, f"{FOLDS} folds of {block} s blocks"

    steady = np.concatenate([each.steady for each in aligned])
    curve, held_out = fit_curve(kind, ratio[steady], spo2[steady]), np.empty(len(spo2))
    for fold in np.unique(folds):
        out = folds == fold
        try:
            held_out[out] = _read(fit_curve(kind, ratio[steady & ~out], spo2[steady & ~out]), ratio[out])
        except Invalid as error:
            raise Invalid(
                f"The fit cannot be checked, as it fails with part of the data left out. {error}"
            ) from None
    return Fit(aligned, curve, ratio, spo2, held_out, left_out)


def _formula(spec: Json) -> str:
    if spec["kind"] == "table":
        return "a table of R and SpO2: " + ", ".join(f"{r:.3f} {spo2:.1f}" for r, spo2 in spec["points"])
    constant, *rest = spec["coefficients"]
    terms = (
        f" {'-' if c < 0 else '+'} {abs(c)} {power}" for c, power in zip(rest, ("R", "R²"), strict=False)
    )
    return f"SpO2 = {constant}{''.join(terms)}"
