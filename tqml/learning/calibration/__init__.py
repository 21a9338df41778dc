"""Clamp force from runs with measured force."""
