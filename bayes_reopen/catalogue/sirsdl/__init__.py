"""SIR-SD-L and its lockdown-only form SIR-SD (Zhang and Kapoor)."""

MODELS = {"sirsdl": "SIRSDL", "sir-sd": "SIR_SD"}
