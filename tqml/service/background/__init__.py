"""What the service does between requests."""
