"""What is only for speed: a reparameterisation in which NUTS can cross QSIR's posterior."""
