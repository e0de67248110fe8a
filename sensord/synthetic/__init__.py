"""Seeded synthetic gateway traffic, for the demo, the tests and the benchmarks."""
