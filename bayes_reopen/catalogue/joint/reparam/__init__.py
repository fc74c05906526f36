"""What is only for speed: a Laplace approximation, and the coordinates that it gives to NUTS."""
