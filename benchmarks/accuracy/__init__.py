"""The accuracy studies behind the figures in docs/."""
