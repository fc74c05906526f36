"""SEIR in each region. Stages of equal length make the generation interval a gamma."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.rates import Given, LearntRate
from bayes_reopen.dynamics.values import Named, PerGroup, Scalar, Values

_SLOWEST_GROWTH = -0.6
_FASTEST_GROWTH = 0.7
_STANDSTILL_RATE = 1e-9
_LEAST_SUSCEPTIBLE_SHARE = 0.5
_MOST_STAGES = 12


def stage_count(generation: Sequence[float]) -> int:
    """Return the gamma's shape, as far as stages of a day allow. Shorter ones slow the solver."""
    mean, sd = generation
    shape = round((mean / sd) ** 2)
    most_stages = min(max(int(mean), 3), _MOST_STAGES)
    return max(min(shape, most_stages), 2)


def _stage_names(n_stages: int) -> tuple[str, ...]:
    return (*(f"exposed_{number}" for number in range(1, n_stages)), "infectious")


def _stage_days(p: Values) -> Scalar:
    return p.generation_days / p.n_stages


def reproduction(growth: Float[Array, "*shape"], p: Values) -> Float[Array, "*shape"]:
    """Return the R that gives this growth a day (Wallinga and Lipsitch, 2007)."""
    factor = 1 + _stage_days(p) * growth.clip(_SLOWEST_GROWTH, _FASTEST_GROWTH)
    return factor.clip(0.1) ** p.n_stages


def infection(x: Values, p: Values) -> PerGroup:
    """Return γ·R·(N/S as fitted)·I·S/N, where γ is the rate of leaving a stage."""
    return p.progress * p.potential * p.catching_up * x.infectious * x.susceptible / p.people


@dataclass(frozen=True)
class CatchingUp(LearntRate):
    """Cancels the depletion of susceptibles, so that fitted growth is net of immunity.

    The fit then hardly depends on the ascertainment, which the data do not give. A scenario replays
    this rate, and so does run short of susceptibles, by as many as it infects beyond the fit.
    """

    def value(self, x: Values, p: Values, shift: PerGroup) -> PerGroup:
        """Return N/S, up to a limit."""
        return 1 / jnp.maximum(x.susceptible / p.people, _LEAST_SUSCEPTIBLE_SHARE)


def progress(day: Scalar, p: Values) -> PerGroup:
    """Return the rate of leaving a stage. A region stands still until its own first day."""
    return jnp.where(day >= p.first_days, 1 / _stage_days(p), _STANDSTILL_RATE)


def network(regions: tuple[str, ...], n_stages: int) -> Network:
    """Return the flows. Saved fits and scenarios call the reproduction number `potential`."""
    stages = _stage_names(n_stages)
    names = [*(f"incubation_{number}" for number in range(1, n_stages - 1)), "onset", "recovery"]
    destinations = [*stages[1:], None]
    flows = [Flow("infection", "susceptible", stages[0], infection, infects=True)]
    for name, source, destination in zip(names, stages, destinations, strict=True):
        flows.append(Flow(name, source, destination, "progress"))
    return Network(
        flows=tuple(flows),
        infected=stages,
        rates={
            "progress": progress,
            "potential": Given("daily_reproduction"),
            "catching_up": CatchingUp(),
        },
        groups={"region": regions},
        mixing=False,
    )


def initial(n_stages: int, p: Values) -> Named:
    """Return the first state, from `log_seeds`, which is the log of infections a day."""
    # At most a fifth of the people start infected.
    per_stage = jnp.minimum(jnp.exp(p.log_seeds) * _stage_days(p), p.people / (5 * n_stages))
    state = dict.fromkeys(_stage_names(n_stages), per_stage)
    return state | {"susceptible": p.people - n_stages * per_stage}
