"""Computes the reproduction number from the next-generation matrix, by automatic differentiation.

In the usual notation, F holds the rates of new infections and V those of all other moves into and
out of the infected compartments. R is the spectral radius of F V⁻¹.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.values import Named, PerGroup, Scalar

_SQUARINGS = 40  # which raise a matrix to the power 2⁴⁰


def linearised(network: Network, state: Named, rates: Named) -> tuple[list, list]:
    """Return F and V as nested lists: `f[i][j]` is the effect on compartment i of a person in j.

    An entry is a number, a matrix over groups that mix, or a vector over groups that do not.
    """
    infected = list(network.infected)
    empty = network.state({})
    infects = {flow.name: flow.infects for flow in network.flows}

    def gains_and_losses(extra_people: list[PerGroup]) -> tuple[list[PerGroup], list[PerGroup]]:
        perturbed = {
            name: state[name] + extra for name, extra in zip(infected, extra_people, strict=True)
        }
        fluxes = network.fluxes(state | perturbed, rates)
        infections = {name: flux if infects[name] else 0.0 * flux for name, flux in fluxes.items()}
        by_infection = network.move(empty, infections)
        other_moves = {name: 0.0 * flux if infects[name] else flux for name, flux in fluxes.items()}
        by_other_moves = network.move(empty, other_moves)
        gains = [by_infection[name] for name in infected]
        losses = [-by_other_moves[name] for name in infected]
        return gains, losses

    # Groups that do not mix are perturbed all together, which gives only the diagonal.
    nobody = jnp.zeros(network.shape if network.mixing else ())
    return jax.jacfwd(gains_and_losses)([nobody] * len(infected))


def reproduction_number(network: Network, state: Named, rates: Named) -> PerGroup:
    """Return the spectral radius of F V⁻¹ at this state, with the rates held constant.

    Groups that do not mix have one each.
    """
    infected = list(network.infected)
    f, v = linearised(network, state, rates)
    if network.groups and network.mixing:
        return _spectral_radius(_solve_arrays(jnp.block(v), jnp.block(f)))

    # Only the compartments that new infections enter have a row in F, so the rest drop out.
    entries = sorted({infected.index(str(flow.target)) for flow in network.flows if flow.infects})
    # A column of V⁻¹ is the time that a new case will spend in each infected compartment.
    days_spent = [
        _solve_lists(v, [float(row == entry) for row in range(len(infected))]) for entry in entries
    ]
    # The next-generation matrix: the infections of each kind that a new case of each kind causes.
    offspring = [
        [sum(rate * time for rate, time in zip(f[row], days, strict=True)) for days in days_spent]
        for row in entries
    ]
    if len(entries) == 1:
        return offspring[0][0]
    if network.groups:
        return jax.vmap(_spectral_radius, in_axes=-1)(jnp.array(offspring))
    return _spectral_radius(jnp.array(offspring))


def _spectral_radius(matrix: Float[Array, "n n"]) -> Scalar:
    """Return a non-negative matrix's largest eigenvalue, by power iteration with repeated squaring.

    LAPACK is slow over a million tiny matrices.
    """
    identity = jnp.eye(len(matrix))

    def square(_: int, power: Float[Array, "n n"]) -> Float[Array, "n n"]:
        return power @ power / power.sum() ** 2  # rescaled, so that it cannot overflow

    # Adding the identity stops the powers of a host-vector cycle from alternating.
    eigenvector = jax.lax.fori_loop(0, _SQUARINGS, square, matrix + identity).sum(1)
    return (matrix @ eigenvector).sum() / eigenvector.sum()


def _solve_arrays(matrix: Float[Array, "n n"], right: Float[Array, "n m"]) -> Float[Array, "n m"]:
    """Return matrix⁻¹ right, by Gauss-Jordan elimination without pivoting.

    LAPACK on a batch can deadlock XLA's threads when two run at once.
    """
    size = len(matrix)
    rows = jnp.arange(size)[:, None]

    def eliminate(k: Scalar, augmented: jax.Array) -> jax.Array:
        pivot_row = augmented[k] / augmented[k, k]
        return jnp.where(rows == k, pivot_row, augmented - augmented[:, k, None] * pivot_row)

    reduced = jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, right]))
    return reduced[:, size:]


def _solve_lists(matrix: list[list[PerGroup]], right: list[PerGroup]) -> list[PerGroup]:
    """Return matrix⁻¹ right, by Gauss-Jordan elimination written out entry by entry.

    V is diagonally dominant, so it needs no pivoting.
    """
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        pivot_row = [value / rows[k][k] for value in rows[k]]
        for i, row in enumerate(rows):
            if i != k:
                rows[i] = [a - row[k] * b for a, b in zip(row, pivot_row, strict=True)]
        rows[k] = pivot_row
    return [row[-1] for row in rows]
