"""Load the code that a user names, identify it, and carry it to the workers."""
