"""The chemistry commands. Each only parses its arguments and prints."""
