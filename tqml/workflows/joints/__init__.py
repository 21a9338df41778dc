"""Specify and calibrate a joint."""
