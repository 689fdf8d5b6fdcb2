"""The simulated ward that `oxiward demo` shows."""
