"""Partial pooling of regions that were fitted apart, from their posterior draws."""
