"""What keeps the service running: leases, health, metrics, retention and backups."""
