"""Array types, and the decorators that compile the per-packet kernels.

numba freezes globals and inlines helpers, but its cache notices only changes to a kernel's own
file. So a kernel calls helpers of its own module only.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

# Indices have at most 60 bits, so they are signed: NumPy and numba turn a mix of signed and
# unsigned 64-bit integers into floats.
Ints = NDArray[np.int64]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing and runs without the GIL."""
    import numba

    # Without the runtime, passing an array to a helper costs no reference counting.
    options = {"nogil": True, "_nrt": False, "error_model": "numpy"}
    try:
        return cast("_Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile at every start.
        return cast("_Function", numba.njit(**options)(function))


def inline(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    import numba

    return cast("_Function", numba.njit(_nrt=False, forceinline=True)(function))
