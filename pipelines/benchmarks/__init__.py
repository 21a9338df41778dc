"""Scripts that measure accuracy and speed beside peers."""
