"""The New York model (Hoffman, 2020)."""

MODELS = {"new-york": "NEW_YORK"}
