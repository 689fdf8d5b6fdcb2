"""Host-side signal work: recordings, methods, the workbench and simulated patients."""
