"""Focus, calibration and detection. No I/O."""
