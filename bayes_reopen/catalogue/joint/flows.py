"""SEIR in each region. Four equal stages make the generation interval a gamma of shape 4."""

import jax.numpy as jnp

from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.rates import Given, LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values

STAGES = ("exposed_1", "exposed_2", "exposed_3", "infectious")
_SLOWEST_GROWTH, _FASTEST_GROWTH = -0.6, 0.7
_STILL, _LEAST_SUSCEPTIBLE = 1e-9, 0.5


def stage_days(p: Values) -> Number:
    return p.generation_days / len(STAGES)


def reproduction(growth: Number, p: Values) -> Number:
    """The R that gives this growth a day."""
    return (1 + stage_days(p) * growth.clip(_SLOWEST_GROWTH, _FASTEST_GROWTH)) ** len(STAGES)


def people(p: Values) -> Number:
    """At most half are ever infected: the share found is an assumption, and must not bind."""
    return jnp.maximum(p.populations, 2 * p.total_cases / p.cases_found)


def infection(x: Values, p: Values) -> Number:
    return p.progress * p.potential * p.catching_up * x.infectious * x.susceptible / p.people


class CatchingUp(LearntRate):
    """N/S along the fitted path, so that the trends are of the growth that was seen.

    The fit then hardly depends on the share found, which the data do not give. A scenario replays
    this rate, and so does run short of susceptibles, by as many as it infects beyond the fit.
    """

    def value(self, x: Values, p: Values, shift: Number) -> Number:
        return 1 / jnp.maximum(x.susceptible / p.people, _LEAST_SUSCEPTIBLE)


def progress(day: Number, p: Values) -> Number:
    """The rate of leaving a stage. A region stands still until its own first day."""
    return jnp.where(day >= p.first_days, 1 / stage_days(p), _STILL)


def network(regions: tuple[str, ...]) -> Network:
    return Network(
        flows=(
            Flow("infection", "susceptible", "exposed_1", infection, infects=True),
            Flow("incubation_1", "exposed_1", "exposed_2", "progress"),
            Flow("incubation_2", "exposed_2", "exposed_3", "progress"),
            Flow("onset", "exposed_3", "infectious", "progress"),
            Flow("recovery", "infectious", None, "progress"),
        ),
        infected=STAGES,
        rates={
            "progress": progress,
            "potential": Given("daily_potential"),
            "catching_up": CatchingUp(),
        },
        groups={"region": regions},
        mixing=False,
    )


def initial(p: Values) -> Named:
    """`log_seeds` is of infections a day."""
    each = jnp.minimum(jnp.exp(p.log_seeds) * stage_days(p), p.people / 20)
    return dict.fromkeys(STAGES, each) | {"susceptible": p.people - len(STAGES) * each}
