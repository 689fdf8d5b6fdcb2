"""JSON routes, their callers and permissions."""
