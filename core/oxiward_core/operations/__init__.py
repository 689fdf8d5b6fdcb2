"""What keeps the service running: shards and their leases, health, metrics and backups."""
