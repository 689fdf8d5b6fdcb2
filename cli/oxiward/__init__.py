"""The oxiward command."""
