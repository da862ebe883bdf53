"""Finding which peaks of two runs are the same, and the smooth drift that carries them."""
