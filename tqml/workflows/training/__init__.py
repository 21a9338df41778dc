"""Train a joint's model from files or from the store."""
