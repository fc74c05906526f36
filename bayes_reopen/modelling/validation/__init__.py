"""Checks of a model's functions, of its structure, and of the numbers that it gives."""
