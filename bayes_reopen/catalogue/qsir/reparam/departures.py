"""How a user's changes to QSIR's flows alter growth, so that the whitening can allow for them.

The whitening is QSIR's reparameterisation. It treats log incidence as linear in θ, a vector of the
first day's log incidence and of the parameters of the quarantine strength Q.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from bayes_reopen.catalogue.qsir import flows
from bayes_reopen.catalogue.qsir.strength import PATH
from bayes_reopen.dynamics import ode
from bayes_reopen.dynamics.network import TRANSMISSION
from bayes_reopen.dynamics.values import Array, Named, Values
from bayes_reopen.modelling.model import Model

_LEAST_FACTOR = 1e-3  # keeps its log finite


class Departures(NamedTuple):
    """The factor on QSIR's β, and the rate beyond γ and Q at which the infectious leave."""

    transmission: Float[Array, " day"]
    extra_exits: Float[Array, " day"]


def has_other_flows(model: Model) -> bool:
    """Return whether the flows are not QSIR's own."""
    return tuple(model.network.flows) != flows.FLOWS


def departures(model: Model, params: Named, n_days: int) -> Departures:
    """Measure them on one infectious person in a population that has no outbreak.

    That population follows the other flows, such as vaccination, which do not depend on θ.
    Policies are left out, since the whitening already allows for them.
    """
    network = model.network
    # θ is not sampled yet. Q is set to zero, and the first day's infectious are removed below.
    stand_ins = {"initial_incidence": 1.0, PATH: jnp.zeros(n_days)}
    params = model.complete(params | stand_ins)
    p = Values(params)
    no_outbreak = model.initial(p) | {"infectious": 0.0}
    path = ode.solve(network, model.chosen_solver, params, no_outbreak, n_days, p.last_day)

    def on_day(state: Named, rates: Named) -> tuple[Array, Array]:
        rates = params | rates | {TRANSMISSION: 1.0}
        without = network.fluxes(state, rates)
        with_one = network.fluxes(state | {"infectious": state["infectious"] + 1}, rates)
        per_person = {name: with_one[name] - without[name] for name in with_one}
        growth = network.move(network.state({}), per_person)["infectious"]
        return network.infections(per_person), growth

    infections, growth = jax.vmap(on_day)(path.state, path.rates)
    usual_infections = p.contact_rate * (1 - p.first_cases / p.population)
    return Departures(
        transmission=jnp.maximum(infections / usual_infections, _LEAST_FACTOR),
        extra_exits=infections - growth - p.recovery_rate,
    )
