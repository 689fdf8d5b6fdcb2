"""The curve from the ratio of ratios, R, to SpO2. It belongs to the sensor, not to the method."""

# The default is the chip maker's own curve: the line MAX30102 reads a deep fall too high.
MAXIM: "dict[str, object]" = {"kind": "quadratic", "coefficients": [112.69, -34.66, 1.596]}
MAX30102: "dict[str, object]" = {"kind": "line", "coefficients": [104, -17]}
CLASSIC: "dict[str, object]" = {"kind": "line", "coefficients": [110, -25]}

MAX_POINTS = 64
# These two keep every product below 2**30.
MAX_COEFFICIENT = 500
MAX_RATIO = 4000


class Calibration:
    """A line, a quadratic or a table. Raises ValueError, naming the cause, for a bad spec."""

    def __init__(self, spec: "dict[str, object]") -> None:
        if not isinstance(spec, dict):
            raise ValueError("a calibration is an object with a kind")
        self.spec = spec
        self._points: list[tuple[int, int]] = []
        self._coefficients = [0, 0, 0]
        self._lowest, self._highest = 0, MAX_RATIO
        kind = spec.get("kind")
        if kind == "table":
            self._points = _points(spec.get("points"))
        elif kind in ("line", "quadratic"):
            self._set_polynomial(spec.get("coefficients"), 2 if kind == "line" else 3)
        else:
            raise ValueError("a calibration's kind is line, quadratic or table")

    def spo2(self, ratio: int) -> int:
        """SpO2 in tenths of a percent, 0 to 1000, for R in thousandths."""
        ratio = min(max(ratio, self._lowest), self._highest)
        if self._points:
            # Past its ends a table goes on straight: holding the last value would hide a deeper fall.
            after = 1
            while after < len(self._points) - 1 and self._points[after][0] < ratio:
                after += 1
            (r0, s0), (r1, s1) = self._points[after - 1], self._points[after]
            hundredths = s0 + (s1 - s0) * (ratio - r0) // (r1 - r0)
        else:
            c0, c1, c2 = self._coefficients
            hundredths = (c2 * ratio // 1000 + c1) * ratio // 1000 + c0
        return min(max((hundredths + 5) // 10, 0), 1000)

    def _set_polynomial(self, values: object, count: int) -> None:
        if not isinstance(values, (list, tuple)) or len(values) != count:
            raise ValueError("this calibration needs %d coefficients, the constant first" % count)
        for power in range(count):
            value = _number(values[power], "a coefficient", -MAX_COEFFICIENT, MAX_COEFFICIENT)
            self._coefficients[power] = round(value * 100)
        _, c1, c2 = self._coefficients
        # A parabola is held at its turning point, so that a higher R never reads as more oxygen.
        if c2 > 0:
            self._highest = min(-500 * c1 // c2, MAX_RATIO)
        elif c2 < 0:
            self._lowest = max(-500 * c1 // c2, 0)
        if self._lowest >= self._highest or (c2 == 0 and c1 >= 0):
            raise ValueError("a calibration's SpO2 must fall as R rises; the constant comes first")


def _number(value: object, name: str, low: int, high: int) -> float:
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not low <= value <= high:
        raise ValueError("%s must be a number from %d to %d" % (name, low, high))
    return value


def _points(pairs: object) -> "list[tuple[int, int]]":
    if not isinstance(pairs, (list, tuple)) or not 2 <= len(pairs) <= MAX_POINTS:
        raise ValueError("a calibration table needs 2 to %d points" % MAX_POINTS)
    points: list[tuple[int, int]] = []
    for pair in pairs:
        if not isinstance(pair, (list, tuple)) or len(pair) != 2:
            raise ValueError("each point of a calibration table is [R, SpO2]")
        ratio = round(_number(pair[0], "a point's R", 0, 10) * 1000)
        if points and ratio <= points[-1][0]:
            raise ValueError("R must rise by 0.001 or more from each point to the next")
        points.append((ratio, round(_number(pair[1], "a point's SpO2", 0, 150) * 100)))
    if points[-1][1] >= points[0][1]:
        raise ValueError("a calibration's SpO2 must fall as R rises")
    return points
