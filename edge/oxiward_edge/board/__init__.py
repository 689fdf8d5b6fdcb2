"""What needs the ESP32 itself."""
