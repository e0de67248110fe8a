"""sensord: a gateway sensor that turns packets into anonymized GraphBLAS traffic matrices.

The names in `__all__` are the whole public Python interface. Every submodule is internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
