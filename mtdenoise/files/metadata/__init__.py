"""EXIF, XMP and units, and what a conversion has lost of them."""
