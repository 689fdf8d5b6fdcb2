"""What the firmware asks of a sensor."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..sampler import Sampler


class Sensor:
    name = ""
    rate: float = 100
    full_scale: "int | None" = None
    calibration: "dict[str, object] | None" = None
    poll_ms = 50
    # Whether the first channel is infrared and the second red. None: nobody has checked, so nothing is read.
    swapped: "bool | None" = False

    def start(self) -> None:
        """Checks the hardware and begins sampling. OSError if it is absent."""

    def read(self, sampler: "Sampler") -> None:
        """Tells the sampler what happened since the last call, in order. OSError if the hardware failed."""
        raise NotImplementedError

    def light(self, first: bool, second: bool) -> None:
        """Turns each channel's LED on or off, for the test that shows which one is red."""
