"""Zarr arrays and OME-Zarr stores, versions 2 and 3."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
