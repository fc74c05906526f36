"""The reproduction number, from the next-generation matrix by automatic differentiation."""

import jax
import jax.numpy as jnp

from bayes_reopen.dynamics.network import Network
from bayes_reopen.dynamics.values import Named, Number


def linearised(network: Network, state: Named, rates: Named) -> tuple[list, list]:
    """F, new infections, and V, other moves, by the infected compartment of effect and of cause.

    An entry is a number, a matrix over groups that mix, or a vector over those that do not.
    """
    names, nobody = list(network.infected), network.state({})
    infects = {flow.name: flow.infects for flow in network.flows}

    def gains(extra: list[Number]) -> tuple[list[Number], list[Number]]:
        more = {name: state[name] + added for name, added in zip(names, extra, strict=True)}
        flux = network.fluxes(state | more, rates)
        new = network.move(nobody, {k: v if infects[k] else 0.0 * v for k, v in flux.items()})
        old = network.move(nobody, {k: 0.0 * v if infects[k] else v for k, v in flux.items()})
        return [new[name] for name in names], [-old[name] for name in names]

    return jax.jacfwd(gains)([jnp.zeros(network.shape if network.mixing else ())] * len(names))


def reproduction_number(network: Network, state: Named, rates: Named) -> Number:
    """Spectral radius of F V⁻¹ at this state, with the rates frozen."""
    names, (f, v) = list(network.infected), linearised(network, state, rates)
    if network.groups and network.mixing:
        return _spectral_radius(_divided(jnp.block(v), jnp.block(f)))
    # Only the compartments that new infections enter have a row in F, so the rest drop out.
    entries = sorted({names.index(str(flow.target)) for flow in network.flows if flow.infects})
    days_spent = [
        _solve(v, [float(row == entry) for row in range(len(names))]) for entry in entries
    ]
    offspring = [
        [sum(rate * time for rate, time in zip(f[row], days, strict=True)) for days in days_spent]
        for row in entries
    ]
    if len(entries) == 1:
        return offspring[0][0]
    return (jax.vmap(_spectral_radius, -1) if network.groups else _spectral_radius)(
        jnp.array(offspring)
    )


def _spectral_radius(matrix: jax.Array) -> Number:
    """A non-negative matrix's, by repeated squaring: LAPACK is slow over a million tiny ones."""
    identity = jnp.eye(len(matrix))

    def square(_: int, power: jax.Array) -> jax.Array:
        return power @ power / power.sum() ** 2

    # Adding the identity stops the powers of a host-vector cycle from alternating.
    leading = jax.lax.fori_loop(0, 40, square, matrix + identity).sum(1)
    return (matrix @ leading).sum() / leading.sum()


def _divided(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """As `_solve`, on arrays. LAPACK on a batch can deadlock XLA's threads when two run at once."""
    rows = jnp.arange(len(matrix))[:, None]

    def eliminate(k: Number, both: jax.Array) -> jax.Array:
        pivot = both[k] / both[k, k]
        return jnp.where(rows == k, pivot, both - both[:, k, None] * pivot)

    return jax.lax.fori_loop(0, len(matrix), eliminate, jnp.hstack([matrix, right]))[
        :, len(matrix) :
    ]


def _solve(matrix: list[list[Number]], right: list[Number]) -> list[Number]:
    """Gauss-Jordan on scalars. V is diagonally dominant, so it needs no pivoting."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        pivot = [value / rows[k][k] for value in rows[k]]
        rows = [
            pivot if i == k else [a - row[k] * b for a, b in zip(row, pivot, strict=True)]
            for i, row in enumerate(rows)
        ]
    return [row[-1] for row in rows]
