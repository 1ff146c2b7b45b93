"""What every service shares: server, health, limits, errors, logs and metrics."""
