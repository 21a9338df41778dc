"""Compare, promote and roll back a joint's models."""
