"""What needs the ESP32 itself."""

# The linker sets it, and leaves out the other kind's code: a wired board has no memory to spare.
BRIDGE = False
