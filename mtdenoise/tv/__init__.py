"""The paper's denoising model and its three solvers, on one block held in memory."""
