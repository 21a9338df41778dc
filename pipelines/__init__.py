"""Reproducible runs: building the general model, and the benchmarks."""
