"""What the firmware asks of a sensor."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    class SampleSink(Protocol):
        def sample(self, red: int, ir: int) -> None: ...
        def gap(self, samples: int) -> None: ...
        def level_changed(self) -> None: ...
        def set_rate(self, rate: float) -> None: ...


class Sensor:
    name = ""
    rate: float = 100
    full_scale: "int | None" = None
    calibration: "dict[str, object] | None" = None
    poll_ms = 50
    stalls_apart_ms = 0  # for a sensor that loses its samples whenever the processor is held up
    # Whether the first channel is infrared and the second red. None: nobody has checked, so nothing is read.
    swapped: "bool | None" = False

    def start(self) -> None:
        """Checks the hardware and begins sampling. OSError if it is absent."""

    def read(self, sink: "SampleSink") -> None:
        """Tells the sink what happened since the last call, in order. OSError if the hardware failed."""
        raise NotImplementedError

    def expect_stall(self) -> None:
        """After the next `read`, the processor may be held up for seconds."""

    def light(self, first: bool, second: bool) -> None:
        """Turns each channel's LED on or off, for the test that shows which one is red."""
