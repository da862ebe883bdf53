"""The studies of the papers, as TOML files."""
