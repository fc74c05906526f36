"""Turns compartments and flows into paths. Nothing here knows of data or of any paper."""

from bayes_reopen._jax.runtime import configure

configure()
