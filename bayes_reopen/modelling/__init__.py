"""What any model is made with: its declaration, priors, window and program. Knows no paper."""

from bayes_reopen._jax.runtime import configure

configure()
