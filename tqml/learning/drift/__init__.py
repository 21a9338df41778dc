"""Slow changes in a joint's curves."""
