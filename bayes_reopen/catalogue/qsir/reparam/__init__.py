"""A reparameterisation in which NUTS can cross QSIR's posterior. It changes only the speed."""
