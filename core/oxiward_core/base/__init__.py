"""What every wing may use: units of time, a reading, ids, field types and settings. No SQL."""
