"""What all else builds on: arrays, blocks, transforms and the coding of a JPEG."""
