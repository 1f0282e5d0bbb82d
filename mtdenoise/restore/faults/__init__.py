"""Spots and stripes: their removal, which must be asked for, and the evidence for a hint."""
