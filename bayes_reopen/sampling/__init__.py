"""From a model and a window of data to a posterior, and the saved fit."""
