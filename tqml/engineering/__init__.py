"""Calculations behind a joint's limits: the design check and test-bench work. All are pure."""
