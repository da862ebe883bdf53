"""The alignment methods. Each is set up once for a reference, and then fits one run at a time."""
