"""SIR with a constant contact rate, among a share of the population that the outbreak can reach."""

import dataclasses
import datetime as dt
from dataclasses import dataclass

import jax
import numpyro
import numpyro.distributions as dist

from bayes_reopen.data.counts import Counts
from bayes_reopen.dynamics.network import Flow, Named, Network, Number, Values
from bayes_reopen.models.least_squares import Bounds
from bayes_reopen.models.model import Inputs, Model, PointFit, Published
from bayes_reopen.models.observation import Observed
from bayes_reopen.models.priors import resolve, sample_all
from bayes_reopen.models.qsir.published import PAPER_END, STARTING_CASES, published_state
from bayes_reopen.models.sirsdl.point import fit_paper_loss
from bayes_reopen.models.sirsdl.published import lockdown_request, published_rmse
from bayes_reopen.models.window import Request, Window
from bayes_reopen.models.wording import About


def infection(x: Values, p: Values) -> Number:
    return p.contact_rate * x.susceptible * x.infectious / (p.susceptible_share * p.population)


def initial(p: Values) -> Named:
    return {
        "susceptible": p.susceptible_share * p.population,
        "infectious": p.initial_ratio * p.first_cases,
    }


def _from_paper(found: Named) -> Named:
    return found | {"initial_ratio": 1.0}


_BOUNDS = Bounds(
    (
        ("contact_rate", 0.01, 2.0),
        ("recovery_rate", 0.04, 0.08),
        ("susceptible_share", 0.001, 0.05),
    ),
    _from_paper,
)


@dataclass(frozen=True, eq=False)
class Sir(Model):
    about = About(
        title="SIR",
        labels={
            "contact_rate": "Contact rate β",
            "recovery_rate": "Recovery rate γ",
            "susceptible_share": "Susceptible share η",
        },
        caveats=(
            "Plain SIR has one wave and no reopening. It is a baseline for the other models.",
        ),
    )
    starting_cases = 6

    def preset(self, key: str | None) -> Request:
        """The window of the model that it is a baseline for."""
        if (state := published_state(key)) is not None:
            return dataclasses.replace(state.request, end=PAPER_END, starting_cases=STARTING_CASES)
        return lockdown_request(key)

    def default_end(self, counts: Counts, request: Request) -> dt.date | None:
        return request.reopen

    def guide(self, window: Window, setting: Named) -> Named:
        """The data fix β − γ, which is a curved ridge in their logs. So β is sampled through it."""
        prior = resolve(self.priors["contact_rate"])
        unbounded = not isinstance(prior, float) and prior.support is dist.constraints.positive
        return {"softness": 0.03} if unbounded else {}

    def sample_parameters(self, inputs: Inputs) -> Named:
        if not inputs.guide:
            return super().sample_parameters(inputs)
        params = sample_all({k: v for k, v in self.priors.items() if k != "contact_rate"})
        starts, softness = dist.Normal(0.1, 0.15), inputs.guide["softness"]
        growth = numpyro.sample("growth", starts)
        scaled = (params["recovery_rate"] + growth) / softness
        rate = numpyro.deterministic("contact_rate", softness * jax.nn.softplus(scaled))
        log_prior = resolve(self.priors["contact_rate"]).log_prob(rate)  # type: ignore[union-attr]
        numpyro.factor("shear", log_prior + jax.nn.log_sigmoid(scaled) - starts.log_prob(growth))
        return params | {"contact_rate": rate}

    def published(self, window: Window) -> list[Published]:
        return published_rmse(window, "rmse_sir")

    def point_fit(self, window: Window, inputs: Inputs, seed: int) -> PointFit:
        return fit_paper_loss(self, window, inputs, _BOUNDS, {"cases": 1.0}, seed)


SIR = Sir(
    name="sir",
    network=Network(
        flows=(
            Flow("infection", "susceptible", "infectious", infection, infects=True),
            Flow("recovery", "infectious", "recovered", "recovery_rate"),
        ),
        infected=("infectious",),
        steps_per_day=2,
    ),
    priors={
        "contact_rate": "LogNormal(log(0.3), 0.8)",
        "recovery_rate": "LogNormal(log(0.1), 0.5)",
        "susceptible_share": "LogUniform(0.0002, 1)",
        "initial_ratio": "LogNormal(0, 1.5)",
    },
    initial=initial,
    observed=(Observed("cases", "infection", noise="intermediate"),),
)
