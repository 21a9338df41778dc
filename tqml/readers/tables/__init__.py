"""Curves in tables: sheets of cells, their layout, the columns to take, and the runs in them."""
