"""How the C kernels are compiled, for this machine and for others. It is not installed."""
