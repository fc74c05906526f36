"""What is only for speed: a Laplace approximation, and the reparameterisation from it."""
