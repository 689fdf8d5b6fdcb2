"""Telling people outside the browser: endpoints and the outbox."""
