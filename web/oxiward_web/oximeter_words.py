"""Names a Bluetooth oximeter and what reads it."""

from oxiward_core.devices.paired_devices import Device

_READERS = {"phone": "a phone", "bridge": "an ESP32 bridge", "computer": "a computer"}


def for_staff(device: Device) -> str | None:
    if not device.is_bluetooth:
        return None
    name, reader = device.report.oximeter or "A Bluetooth oximeter", device.report.reader
    return f"{name}, read by {_READERS[reader]}" if reader else f"{name}, by Bluetooth"
