"""Judge curves with their joint's model, and store the verdicts."""
