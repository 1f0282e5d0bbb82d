"""The way from stored samples to values whose noise is the same everywhere, and back."""
