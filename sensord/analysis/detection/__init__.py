"""The detector: baselines for every cell, distribution and window size, and alerts from them."""
