"""Bundled studies that need no chemistry, as TOML files."""
