"""A part's verdict from its tightenings, and what people do about flagged ones."""
