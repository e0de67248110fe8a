"""The running sensor: ring, workers, writer, analyst and their supervision."""
