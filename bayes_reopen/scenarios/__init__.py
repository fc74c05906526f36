"""Posterior draws run forward under changes: counterfactuals, estimands and plans."""
