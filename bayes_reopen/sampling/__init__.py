"""NUTS, SVI and the test of convergence. They see a log density, and know nothing of models."""
