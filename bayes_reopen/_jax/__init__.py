"""All that leans on the internals of JAX or NumPyro. Each use falls back to a public way."""
