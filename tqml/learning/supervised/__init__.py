"""Models of the plant's own labels and measured numbers."""
