"""Arrays in and out: value range, colour, the noise estimate, blocks and metrics."""
