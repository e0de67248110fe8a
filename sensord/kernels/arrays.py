"""Array types."""

import numpy as np
from numpy.typing import NDArray

# Indices have at most 60 bits, so they are signed: NumPy and numba turn a mix of signed and
# unsigned 64-bit integers into floats.
Ints = NDArray[np.int64]
Ids = NDArray[np.uint32]  # Places in arrays. Being unsigned spares numba a test for negative ones.
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Lengths = NDArray[np.uint32]  # Of packets, in bytes.
Records = NDArray[np.void]
