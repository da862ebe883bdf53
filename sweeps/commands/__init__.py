"""The command line. Each command only parses its arguments and prints."""
