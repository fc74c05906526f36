"""What a model is, and the built-in ones, a folder each."""

from bayes_reopen._runtime import configure

configure()
