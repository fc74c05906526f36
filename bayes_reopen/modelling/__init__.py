"""The kit that any model is made with. Knows no paper."""

from bayes_reopen._runtime import configure

configure()
