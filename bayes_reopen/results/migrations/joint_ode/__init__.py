"""The joint model of releases 0.2 and 0.3, which was an SEIR equation in each region.

Their saved fits are in format 1, and their draws are of this model's parameters. So their curves,
counterfactuals and plans come from this model. Anything that needs a refit uses today's.

Start from `model.py`. The names of the parameters and constants are those in the saved files.
"""
