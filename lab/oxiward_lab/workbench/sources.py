"""Where samples come from: a recording, a serial port, or a device on a ward."""

import re
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from threading import Event
from typing import Protocol

import serial
from serial.tools.list_ports import comports

from oxiward_core.errors import Invalid, Refused
from oxiward_core.files.raw.light import UNNAMED, Channels
from oxiward_lab.api_client import Unreachable, Ward
from oxiward_lab.methods.running import Item, samples_of
from oxiward_lab.recordings import MAX_COUNT, MAX_GAP_S, Gap, Recording
from oxiward_lab.workbench.serial_lines import Fields, Line, SerialColumns, fields_of

ASSUMED_RATE = 100.0
MAX_LINE_BYTES = 200
RATE_TOLERANCE = 0.05
_STATED_RATE = re.compile(r"#.*\brate\s*[=:]\s*(\d+(?:\.\d+)?)")
_STATED_LOSS = re.compile(r"# lost=(\d{1,6})")


Batches = Generator[list[Item], None, None]


class Source(Protocol):
    name: str
    rate: float  # known once the first batch has come
    notes: list[str]
    quiet_s: float  # a longer silence means that nothing shown is current

    def batches(self, stop: Event) -> Batches: ...


class RecordingSource:
    quiet_s = float("inf")

    def __init__(self, name: str, recording: Recording, speed: float) -> None:
        """At speed 0 the recording is read as fast as it can be."""
        self.name, self.rate, self.notes = name, recording.rate, recording.notes
        self._recording, self._speed = recording, speed

    def batches(self, stop: Event) -> Batches:
        items, due = samples_of(self._recording), time.monotonic()
        while (batch := list(islice(items, round(self.rate)))) and not stop.wait(due - time.monotonic()):
            yield batch
            due += 1 / self._speed if self._speed else 0


def serial_ports() -> list[tuple[str, str]]:
    """Each port's path and description, USB adapters first."""
    ports = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    return [(port.device, port.description) for port in ports]


class SerialSource:
    """Lines of numbers such as `red,ir` or `time_ms,red,ir`, labelled or not. Others are passed over."""

    quiet_s = 3.0

    def __init__(self, port: str, baud: int, rate: float | None, channels: Channels = UNNAMED) -> None:
        try:
            self._port = serial.Serial(port, baud, timeout=0.1, exclusive=True)
        except (OSError, ValueError) as error:
            found = ", ".join(path for path, _ in serial_ports()) or "none"
            raise Invalid(f"{port} cannot be opened ({error}). Serial ports found: {found}.") from None
        self.name, self.rate = port, rate or 0.0
        self.notes: list[str] = []
        self._columns = SerialColumns(channels, self.notes)
        self._last_ms: int | None = None
        self._last_arrival: float | None = None
        self._steady_since, self._steady_count = 0.0, 0

    def batches(self, stop: Event) -> Batches:
        unread: list[Fields | Gap] = []
        waiting: list[Line | Gap] = []
        with self._port:
            for lines in self._lines(stop):
                unread += filter(None, map(self._parse, lines))
                numbers = [each for each in unread if not isinstance(each, Gap)]
                if not numbers or not self._columns.is_settled(numbers):
                    continue
                read = (each if isinstance(each, Gap) else self._columns.line(each) for each in unread)
                waiting += filter(None, read)
                unread = []
                samples = [each for each in waiting if not isinstance(each, Gap)]
                if not samples or not (self.rate or self._choose_rate(samples)):
                    continue
                batch: list[Item] = []
                for each in waiting:
                    batch += [each] if isinstance(each, Gap) else [*self._gap_before(each[0]), each[1:]]
                if samples[0][0] is None:
                    count = sum(each.samples if isinstance(each, Gap) else 1 for each in waiting)
                    batch[:0] = self._gap_by_arrival(count)
                waiting = []
                yield batch

    def _lines(self, stop: Event) -> Iterator[list[str]]:
        partial = b"?"  # the port may have opened in the middle of a line
        while not stop.is_set():
            try:
                received = self._port.read(65_536)
            except OSError as error:
                raise Invalid(f"{self.name} was lost: {error}") from None
            *lines, partial = re.split(rb"[\r\n]", partial + received)
            if len(partial) > MAX_LINE_BYTES:
                partial = b"?"
                self._note("Bytes arrive with no line ends. Is the baud rate right?")
            yield [line.decode("ascii", "replace").strip() for line in lines if len(line) <= MAX_LINE_BYTES]

    def _parse(self, line: str) -> Fields | Gap:
        if lost := _STATED_LOSS.fullmatch(line):
            return Gap(int(lost[1]))
        if stated := _STATED_RATE.search(line):
            self.rate = self.rate or float(stated[1])
        return fields_of(line)

    def _choose_rate(self, samples: list[Line]) -> float:
        first, last = samples[0][0], samples[-1][0]
        if first is not None and last is not None and last - first >= 2000:
            steps = [after - before for (before, *_), (after, *_) in pairwise(samples) if before and after]
            steady = [step for step in steps if 0 <= step <= 400]  # a longer step is a gap
            self.rate = round(1000 * len(steady) / max(sum(steady), 1), 1) or ASSUMED_RATE
        elif first is None or len(samples) > 5000:
            self.rate = ASSUMED_RATE
            self._note(f"No --rate was given, so {ASSUMED_RATE:g} Hz is assumed.")
        return self.rate

    def _gap_before(self, ms: int | None) -> list[Gap]:
        last, self._last_ms = self._last_ms, ms
        if ms is None or last is None:
            return []
        if not 0 <= ms - last <= MAX_GAP_S * 1000:  # the board restarted, or its clock wrapped
            return [Gap(round(self.rate))]
        lost = round((ms - last) * self.rate / 1000) - 1
        return [Gap(lost)] if lost > 0.1 * self.rate else []  # a FIFO read in bursts jitters by less

    def _gap_by_arrival(self, count: int) -> list[Gap]:
        """Where the board gives no times, only this computer's clock can show that it paused."""
        now, last = time.monotonic(), self._last_arrival
        self._last_arrival = now
        silence = 0 if last is None else now - last - count / self.rate
        if last is None or silence > 1:
            self._steady_since, self._steady_count = now, 0
        else:
            self._check_pace(now, count)
        return [Gap(round(silence * self.rate))] if silence > 1 else []

    def _check_pace(self, now: float, count: int) -> None:
        """A wrong rate scales every pulse, and nothing else would show it."""
        self._steady_count += count
        if now - self._steady_since >= 10:
            arriving = self._steady_count / (now - self._steady_since)
            self.notes[:] = [note for note in self.notes if not note.startswith("Samples arrive")]
            if abs(arriving / self.rate - 1) > RATE_TOLERANCE:
                self._note(
                    f"Samples arrive at {arriving:.0f} a second, not {self.rate:g}, so every pulse is wrong."
                    f" Start again with --rate {arriving:.0f}."
                )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


class DeviceSource:
    """Asks a patient's device for its raw signal while the workbench runs."""

    quiet_s = 30.0

    def __init__(self, ward: Ward) -> None:
        device = ward.ask("GET", ward.patient).get("device")
        if not device:
            raise Invalid("That patient has no paired device.")
        self._ward, self._route = ward, f"devices/{device['id']}"
        self._was_streaming = bool(ward.ask("GET", self._route).get("stream_wave"))
        self.name, self.rate = f"Device {device['id']}", 0.0
        self.notes: list[str] = []
        self._after = round(1000 * (time.time() - self.quiet_s))
        self._end_ms: float | None = None

    def batches(self, stop: Event) -> Batches:
        self._ward.ask("PATCH", self._route, json={"stream_wave": True})
        try:
            while not stop.is_set():
                try:
                    page = self._ward.ask("GET", f"{self._ward.patient}/waves", params={"after": self._after})
                    waiting = ["The device sends its signal from its next check-in, up to 5 minutes away."]
                    self.notes[:] = [] if self.rate or page["items"] else waiting
                except Unreachable as error:
                    page, self.notes[:] = {"items": [], "next": None}, [f"{error} Trying again."]
                for wave in page["items"]:
                    self._after = wave["t"]
                    yield self._batch(
                        wave["t"], wave["rate"], list(zip(wave["red"], wave["ir"], strict=True))
                    )
                stop.wait(0 if page["next"] else 0.5)
        finally:
            with suppress(Refused):
                self._ward.ask("PATCH", self._route, json={"stream_wave": self._was_streaming})

    def _batch(self, start_ms: int, rate: float, samples: list[tuple[int, int]]) -> list[Item]:
        self.rate = self.rate or rate
        if abs(rate / self.rate - 1) > RATE_TOLERANCE:
            raise Invalid(f"The device changed from {self.rate:g} to {rate:g} samples a second.")
        late = round((start_ms - (self._end_ms or start_ms)) * rate / 1000)
        self._end_ms = max(start_ms + 1000 * len(samples) / rate, self._end_ms or 0)
        counts = [(_count(red), _count(ir)) for red, ir in samples]
        if abs(late) <= 0.1 * rate:
            return [*counts]
        return [Gap(late), *counts] if late > 0 else [*counts[-late:]]  # an alert's wave overlaps the stream


def _count(value: float) -> int:
    return min(max(round(value), 0), MAX_COUNT - 1)
