"""Talking to the ward: MQTT for frames, HTTP for pairing and check-ins."""
