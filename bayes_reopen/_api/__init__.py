"""The public functions. Each joins the layers below it, from a user's arguments to a result."""

from bayes_reopen._jax.runtime import configure

configure()
