"""Workflows: the only layer that joins storage to computing."""
