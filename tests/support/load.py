"""Devices that stream through a fault, and the audit of what the ward made of it."""

import json
import threading
from contextlib import contextmanager
from datetime import datetime

from oxiward_core.base.time_units import rfc3339
from tests.support.server import eventually, now_ms

WELL, LOW = 97, 84  # near enough to pass the 2-of-3 rule, and low enough to alert at once
READINGS_A_FRAME = 5
LONGEST_S = 900
RESEND_S = 15  # as the firmware does
KEEPALIVE_S = 10  # paho gives up after twice this, as the firmware does after 20 s with no ack


def _times(readings):
    return [round(1000 * datetime.fromisoformat(each["time"]).timestamp()) for each in readings]


class Load:
    """Each device sends live frames, and falls once, at a moment of its own within `falls_over_s`."""

    def __init__(self, ward, hook, devices, frames_a_second=5, longest_s=LONGEST_S):
        self.ward, self.hook, self.longest_s = ward, hook, longest_s
        self.devices = [ward.pair() for _ in range(devices)]
        self.step_ms = int(1000 / (frames_a_second * READINGS_A_FRAME))
        self.sent = {device: [] for device in self.devices}
        self.acked = {device: set() for device in self.devices}
        self.fell_at = {}
        self._falls_at = {}
        self._spools = {device: [] for device in self.devices}
        self._frames = {device: [] for device in self.devices}
        self._sending = threading.Lock()
        self._up = set()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._stream, daemon=True)

    def __enter__(self):
        for device in self.devices:
            self._connect(device)
        self._thread.start()
        eventually(lambda: all(len(acked) >= 2 for acked in self.acked.values()))
        return self

    def _connect(self, device):
        device.keepalive_s = KEEPALIVE_S
        eventually(device.connect)
        device.client.on_publish = lambda _c, _d, number, *_, own=self.acked[device]: own.add(number)

    @contextmanager
    def disconnected(self):
        """Afterwards each device sends again what was acked in its last seconds, and then what was not."""
        with self._sending:
            for device in self.devices:
                device.client.disconnect()
            for device in self.devices:
                device.close()
            yield
            for device in self.devices:
                kept = max(0, len(self.acked[device]) - 1000 * RESEND_S // (self.step_ms * READINGS_A_FRAME))
                self.acked[device] = set(range(-kept, 0))
                self._spools[device] = self._frames[device][kept:]
                self._connect(device)

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for device in self.devices:
            device.client.disconnect()
        for device in self.devices:
            device.close()

    def fall(self, falls_over_s):
        began = now_ms()
        spacing = 1000 * falls_over_s / len(self.devices)
        self._falls_at = {device: began + place * spacing for place, device in enumerate(self.devices)}

    def _stream(self):
        period_ms = self.step_ms * READINGS_A_FRAME
        began = now_ms()
        for first in range(began, began + 1000 * self.longest_s, period_ms):
            if self._stop.wait((first + period_ms - now_ms()) / 1000):
                return
            with self._sending:
                for device in self.devices:
                    self._measure(device, first)
                self._unspool()

    def _measure(self, device, first):
        is_low = first >= self._falls_at.get(device, float("inf"))
        frame = json.dumps({"v": 1, "t": first, "dt": self.step_ms, "spo2": [LOW if is_low else WELL] * 5})
        self._frames[device].append(frame)
        self._spools[device].append(frame)
        self.sent[device] += range(first, first + self.step_ms * READINGS_A_FRAME, self.step_ms)
        if is_low:
            self.fell_at.setdefault(device, (first + self.step_ms * READINGS_A_FRAME) / 1000)

    def _unspool(self):
        """While reconnecting, paho would send a new frame ahead of those that it has yet to send again."""
        was_up, self._up = self._up, {device for device in self.devices if device.client.is_connected()}
        for device in was_up & self._up:
            for payload in self._spools[device]:
                device.client.publish(device.mqtt["topic"], payload, qos=1)
            self._spools[device].clear()

    def _is_all_acked(self):
        self._unspool()
        return all(len(self.acked[each]) * READINGS_A_FRAME == len(self.sent[each]) for each in self.devices)

    def audit(self, in_order=True, on_time=True):
        """Stop sending. Every reading must be stored once, and each fall be one alert that was delivered."""
        eventually(lambda: len(self.fell_at) == len(self.devices), LONGEST_S)
        self._stop.set()
        self._thread.join()
        eventually(self._is_all_acked, 120)

        for device in self.devices:
            if on_time:
                eventually(lambda: not self._missing(device), what=lambda: self._describe_loss(device))  # noqa: B023
                stored = self.ward.readings(device.patient_id)
                assert _times(stored) == self.sent[device]
            else:  # they were moved to the server's time, so they can only be counted
                stored = self.ward.wait_for_readings(device.patient_id, len(self.sent[device]))
                assert len(stored) == len(self.sent[device])
            if in_order:  # a frame that is judged out of turn starts warming up again
                assert {each["spo2_status"] for each in stored[2:]} == {"accepted"}

            alerts = [each for each in self.ward.alerts(device.patient_id) if each["kind"] == "spo2_low"]
            (alert,) = [each for each in alerts if each["resolved_at"] is None]
            assert len(alerts) == 1 or not in_order
            self.hook.wait_for("alert.opened", timeout=120, id=alert["id"])
            assert (
                len({call.headers["webhook-id"] for call in self.hook.of("alert.opened", id=alert["id"])})
                == 1
            )
        return sum(map(len, self.sent.values()))

    def lost(self):
        """How many readings were acked, and are not stored."""
        count = 0
        for device in self.devices:
            acked = self.sent[device][: len(self.acked[device]) * READINGS_A_FRAME]
            count += len(set(acked).intersection(self._missing(device)))
        return count

    def _missing(self, device):
        return sorted(set(self.sent[device]).difference(_times(self.ward.readings(device.patient_id))))

    def _describe_loss(self, device):
        missing = self._missing(device)
        span = " to ".join(map(rfc3339, missing[:1] + missing[-1:]))
        return f"{len(missing)} readings on {device.mqtt['topic']} are missing, {span}. {self.ward.faults()}"

    def alert_delays(self):
        """Seconds from each deciding frame to its webhook."""
        return sorted(
            self.hook.wait_for("alert.opened", patient_id=device.patient_id, kind="spo2_low").at - at
            for device, at in self.fell_at.items()
        )
