"""Which GPIO serves what, on each chip."""

ESP32, ESP32_S3 = "esp32", "esp32s3"
PROBE_ONLY = ("a", "b", "c", "adc")


def chip_of(machine: str) -> str:
    """`machine` is from `os.uname`, such as "Generic ESP32S3 module with ESP32S3"."""
    return machine.split(" with ")[-1].replace("-", "").lower()


def default_pins(chip: str) -> "dict[str, int]":
    if chip == ESP32_S3:
        return {"sda": 8, "scl": 9, "button": 0, "led": 2, "buzzer": 4, "a": 5, "b": 6, "c": 7, "adc": 1}
    return {"sda": 21, "scl": 22, "button": 0, "led": 2, "buzzer": 4, "a": 25, "b": 26, "c": 27, "adc": 34}
