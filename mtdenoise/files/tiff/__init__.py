"""TIFF, BigTIFF, GeoTIFF, ImageJ and OME-TIFF.

A TIFF is written back directory by directory with its own tags, so that whatever they say about
axes, channels or the map still holds.
"""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
