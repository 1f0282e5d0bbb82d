"""The stage that `--thorough` adds: each patch is estimated together with the most similar ones.

This is the second step of Lebrun, Buades and Morel's non-local Bayes, guided by the detail filter.
"""
