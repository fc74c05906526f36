"""Many regions at once, so that each is a control for the others."""

MODELS = {"joint": "JOINT"}
