"""What the per-packet code is written with: numba's decorators, intrinsics and array types."""
