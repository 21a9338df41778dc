"""Drift alarms and control charts."""
