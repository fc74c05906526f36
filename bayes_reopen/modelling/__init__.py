"""The kit that any model is made with. Knows no paper."""

from bayes_reopen._jax.runtime import configure

configure()
