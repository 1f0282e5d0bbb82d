"""Undoing JPEG's compression, as far as a file's own tables call for. docs/jpeg.md explains it."""
