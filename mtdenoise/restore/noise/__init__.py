"""What the noise is: its level at each brightness, and its spectrum."""
