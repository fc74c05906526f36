"""The New York model (Hoffman, 2020)."""
