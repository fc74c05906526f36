"""Plain SIR, the baseline of two of the papers."""

MODELS = {"sir": "SIR"}
