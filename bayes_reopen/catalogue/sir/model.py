"""SIR with a constant contact rate, among a share of the population that the outbreak can reach."""

import dataclasses
from functools import partial

from bayes_reopen.catalogue.built_in import BuiltIn
from bayes_reopen.catalogue.qsir import paper as states
from bayes_reopen.catalogue.sir.reparam import BY_GROWTH
from bayes_reopen.catalogue.sirsdl import paper as counties
from bayes_reopen.catalogue.sirsdl.paper import fit_paper_loss
from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.dynamics.values import Named, Scalar, Values
from bayes_reopen.modelling.about import About, Paper
from bayes_reopen.modelling.least_squares import Bounds
from bayes_reopen.modelling.window import Request, covid_rules
from bayes_reopen.observation.observed import Observed


def infection(x: Values, p: Values) -> Scalar:
    """Return the new infections a day, β·S·I/(η·N)."""
    return p.contact_rate * x.susceptible * x.infectious / (p.susceptible_share * p.population)


def initial(p: Values) -> Named:
    """Return day 0, on which the infectious are a multiple of the cases reported so far."""
    return {
        "susceptible": p.susceptible_share * p.population,
        "infectious": p.initial_ratio * p.first_cases,
    }


def _from_paper(fitted: Named) -> Named:
    """Start, as Zhang and Kapoor do, from as many infectious people as there are cases."""
    return fitted | {"initial_ratio": 1.0}


# The point fit's lowest and highest value of each parameter.
_BOUNDS = Bounds(
    (
        ("contact_rate", 0.01, 2.0),
        ("recovery_rate", 0.04, 0.08),
        ("susceptible_share", 0.001, 0.05),
    ),
    _from_paper,
)


def _preset(key: str | None) -> Request:
    """Return the window of the paper for which SIR is a baseline in this region."""
    state = states.published_state(key)
    if state is None:
        return counties.preset(key)
    return dataclasses.replace(
        state.request, end=states.PAPER_END, starting_cases=states.STARTING_CASES
    )


SIR = BuiltIn(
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
    coordinates=BY_GROWTH,
    paper=Paper(
        preset=_preset,
        published=partial(counties.published_rmse, "rmse_sir"),
        point_fit=partial(fit_paper_loss, _BOUNDS, {"cases": 1.0}),
    ),
    window=covid_rules(starting_cases=6, days_before_reopening=0),
    about=About(
        title="SIR",
        labels={
            "contact_rate": "Contact rate β",
            "recovery_rate": "Recovery rate γ",
            "susceptible_share": "Susceptible share η",
            "unreached": "Outside the reachable pool",
        },
        caveats=(
            "Plain SIR has one wave and no reopening. It is a baseline for the other models.",
        ),
        remainder="unreached",
    ),
)
