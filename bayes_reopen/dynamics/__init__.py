"""Compartments and flows, and what follows from them. Knows no data and no paper."""

from bayes_reopen._jax.runtime import configure

configure()
