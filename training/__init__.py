"""Remakes the learned weights in the package. Start with `make train`."""
