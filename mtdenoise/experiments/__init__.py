"""The paper's experiments, parameter sweeps, and the sample images."""
