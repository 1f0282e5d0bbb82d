"""The files that are written beside a result."""
