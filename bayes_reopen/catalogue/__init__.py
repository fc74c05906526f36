"""The built-in models, a folder each. A folder's `MODELS` names those in its `model.py`."""
