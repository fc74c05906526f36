"""The public data."""
