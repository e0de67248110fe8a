"""Gauges: fading counts of suspect traffic, and the thresholds that are learned for them."""
