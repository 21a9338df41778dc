"""Ways in for controllers that cannot post HTTP."""
