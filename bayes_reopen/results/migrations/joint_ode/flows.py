"""SEIR in each region. Equal stages make the generation interval a gamma."""

from collections.abc import Sequence

import jax.numpy as jnp

from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.rates import Given, LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values

_SLOWEST_GROWTH, _FASTEST_GROWTH = -0.6, 0.7
_STILL, LEAST_SUSCEPTIBLE = 1e-9, 0.5
_MOST_STAGES = 12


def stage_count(generation: Sequence[float]) -> int:
    """The gamma's shape, as far as stages of a day allow: shorter ones would slow the solver."""
    mean, sd = generation
    return max(min(round((mean / sd) ** 2), max(int(mean), 3), _MOST_STAGES), 2)


def stages(count: int) -> tuple[str, ...]:
    return (*(f"exposed_{k}" for k in range(1, count)), "infectious")


def stage_days(p: Values) -> Number:
    return p.generation_days / p.n_stages


def reproduction(growth: Number, p: Values) -> Number:
    """The R that gives this growth a day (Wallinga and Lipsitch, 2007)."""
    factor = 1 + stage_days(p) * growth.clip(_SLOWEST_GROWTH, _FASTEST_GROWTH)
    return factor.clip(0.1) ** p.n_stages


def infection(x: Values, p: Values) -> Number:
    """γ·R·(N/S as fitted)·I·S/N, where γ is the rate of leaving a stage."""
    return p.progress * p.potential * p.catching_up * x.infectious * x.susceptible / p.people


class CatchingUp(LearntRate):
    """N/S along the fitted path, so that the trends are of the growth that was seen.

    The fit then hardly depends on the ascertainment, which the data do not give. A scenario replays
    this rate, and so does run short of susceptibles, by as many as it infects beyond the fit.
    """

    def value(self, x: Values, p: Values, shift: Number) -> Number:
        return 1 / jnp.maximum(x.susceptible / p.people, LEAST_SUSCEPTIBLE)


def progress(day: Number, p: Values) -> Number:
    """The rate of leaving a stage. A region stands still until its own first day."""
    return jnp.where(day >= p.first_days, 1 / stage_days(p), _STILL)


def network(regions: tuple[str, ...], n_stages: int) -> Network:
    """The rate `potential` is the reproduction number. Saved fits and scenarios use that name."""
    names = stages(n_stages)
    steps = [*(f"incubation_{k}" for k in range(1, n_stages - 1)), "onset", "recovery"]
    onward = zip(steps, names, [*names[1:], None], strict=True)
    return Network(
        flows=(
            Flow("infection", "susceptible", names[0], infection, infects=True),
            *(Flow(*step, "progress") for step in onward),
        ),
        infected=names,
        rates={
            "progress": progress,
            "potential": Given("daily_reproduction"),
            "catching_up": CatchingUp(),
        },
        groups={"region": regions},
        mixing=False,
    )


def initial(n_stages: int, p: Values) -> Named:
    """`log_seeds` is of infections a day."""
    each = jnp.minimum(jnp.exp(p.log_seeds) * stage_days(p), p.people / (5 * n_stages))
    return dict.fromkeys(stages(n_stages), each) | {"susceptible": p.people - n_stages * each}
