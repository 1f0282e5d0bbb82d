"""What a JPEG stores, which both its reader and its restoration need to know."""
