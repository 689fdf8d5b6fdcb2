"""What needs the ESP32 itself."""

PINS = {"sda": 21, "scl": 22, "button": 0, "led": 2, "buzzer": 4, "a": 25, "b": 26, "c": 27, "adc": 34}
