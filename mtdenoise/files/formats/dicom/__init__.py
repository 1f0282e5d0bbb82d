"""DICOM, through pydicom. One picture is the files of a series, and its result a derived series.

No message quotes the library or the file, either of which might name the patient.
"""

from .files import gather
from .reading import read
from .writing import write

__all__ = ["gather", "read", "write"]
