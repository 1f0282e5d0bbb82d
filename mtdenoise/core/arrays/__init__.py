"""The shared vocabulary: axes, regions, stored samples and floats, colour and metrics."""
