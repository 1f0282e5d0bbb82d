"""A module or a folder for each format, with its `read` and `write`."""
