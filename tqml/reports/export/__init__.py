"""Stored verdicts as files for other programs, written piece by piece in constant memory."""
