"""Models that name defects, and the faults that they learn from."""
