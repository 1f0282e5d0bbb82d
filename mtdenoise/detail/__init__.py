"""The detail filter: how much of each measured DCT coefficient to keep, given a pilot."""
