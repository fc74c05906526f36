"""The code that relies on internals of JAX or NumPyro. Each use has a public fallback."""
