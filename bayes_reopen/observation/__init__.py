"""From infections to reports: diseases, delays, ascertainment and likelihoods."""
