"""The patient's SpO2 limits, as the server last gave them."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

NORMAL, WARNING, URGENT, AT_ONCE = 0, 1, 2, 3
STANDARD = {"spo2_warning": 94, "spo2_urgent": 92, "spo2_at_once": 85}


class Limits:
    def __init__(self, spec: "Any" = STANDARD) -> None:
        try:
            self._tenths = [round(spec["spo2_" + name] * 10) for name in ("warning", "urgent", "at_once")]
        except (KeyError, TypeError):
            raise ValueError("limits need spo2_warning, spo2_urgent and spo2_at_once") from None

    def depth(self, spo2: int) -> int:
        """The deepest limit that `spo2`, in tenths, is below."""
        for depth in (AT_ONCE, URGENT, WARNING):
            if spo2 < self._tenths[depth - 1]:
                return depth
        return NORMAL
