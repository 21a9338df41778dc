"""Review and label stored curves."""
