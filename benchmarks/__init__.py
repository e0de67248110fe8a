"""Measurements. docs/performance.md and docs/detection.md hold their results."""
