"""Questions put to a fit: counterfactuals, forecasts, sensitivity and checks."""
