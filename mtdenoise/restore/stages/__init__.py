"""What follows the pilot."""
