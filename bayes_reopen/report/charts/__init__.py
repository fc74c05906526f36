"""A figure described as data, so that it can be drawn at any width, into any axes, or overlaid."""
