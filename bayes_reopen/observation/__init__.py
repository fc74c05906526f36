"""From infections to reports: what a disease contributes. Imports no JAX."""
