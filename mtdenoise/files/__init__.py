"""Reading and writing pixels with their metadata, one module per family of formats."""
