"""The detail filter, with its pilot and its smaller scales.

It is shrinkage of overlapping DCT patches, as in Yaroslavsky's local adaptive filters and Yu and
Sapiro's DCT denoising, but a small network decides how much of each coefficient to keep.
"""
