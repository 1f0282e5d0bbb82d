"""`solve` and `denoise`, as a short list of stages."""
