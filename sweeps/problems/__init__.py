"""What is minimised: the problem interface and the general-purpose problems."""
