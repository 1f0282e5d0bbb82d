"""Undoing JPEG's compression, as far as its tables call for. docs/detail-filter.md explains it."""
