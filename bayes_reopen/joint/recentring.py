"""Moves the Laplace approximation to where a pilot run of NUTS found the posterior.

The approximation is good for the effects, but it takes some outliers for ordinary noise, and so
misplaces the noise's hyperparameters by a few sds. Coordinates that are measured at the right
values let the chains mix about twice as fast. They do not change which posterior is sampled.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from bayes_reopen._jax.threads import one_thread
from bayes_reopen.joint.laplace import weights
from bayes_reopen.joint.laplace.approximation import Approximation, advance, solve
from bayes_reopen.sampling.adaptation import covariance_root

_ROUNDS = 15
_DAMPING = 0.6


def recentred(
    fitted: Approximation,
    positions: Float[np.ndarray, "draw coordinate"],
    gradients: Float[np.ndarray, "draw coordinate"],
) -> Approximation:
    """Return the approximation with the hyperparameters' mean and covariance in a pilot's draws.

    The draws and their gradients are in the coordinates that `fitted` gives, of which the first
    are the standardised hyperparameters.
    """
    old_root = np.linalg.cholesky(fitted.hyper_covariance)
    standardised = positions[:, : len(old_root)]
    root = old_root @ covariance_root(standardised, gradients[:, : len(old_root)])
    state = fitted.state._replace(hyper=fitted.state.hyper + old_root @ standardised.mean(axis=0))

    # The path and the weights settle, while the hyperparameters are held.
    space = fitted.space
    with one_thread():
        solution = solve(space, fitted.panel, state)
        for _ in range(_ROUNDS):
            state = advance(
                space, fitted.panel, state, solution, _DAMPING, weights.wide_innovation_sds
            )
            solution = solve(space, fitted.panel, state)
    return dataclasses.replace(
        fitted, state=state, solution=solution, hyper_covariance=root @ root.T
    )
