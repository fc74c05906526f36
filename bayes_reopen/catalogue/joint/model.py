"""The joint model: an SEIR outbreak in each region, with trends and policy effects in common."""

from functools import lru_cache, partial

from bayes_reopen.catalogue.joint import flows, growth
from bayes_reopen.catalogue.joint.constants import constants
from bayes_reopen.catalogue.joint.questions import QUESTIONS
from bayes_reopen.catalogue.joint.whitening import WHITENED
from bayes_reopen.data.counts import TESTS
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.followers import CASE_LAG
from bayes_reopen.modelling.given import effect_name
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.observation import Observed
from bayes_reopen.modelling.priors import Prior
from bayes_reopen.modelling.window import WindowRules

# Scales and effects are in growth a day. 0.01 is about 5% of R.
PRIORS: dict[str, Prior] = {
    "neighbour_scale": "LogNormal(log(0.02), 0.7)",
    "neighbour_weeks": "LogNormal(log(3), 0.6)",
    "own_scale": "LogNormal(log(0.02), 0.7)",
    "own_weeks": "LogNormal(log(3), 0.6)",
    "own_lasting_share": "Beta(3, 3)",
    "level_scale": "LogNormal(log(0.007), 0.7)",
    "baseline_growth": "Normal(0.02, 0.1)",
    # Almost free. Policies start at about the same time, and would soak up whatever it left.
    "national_scale": 0.1,
    "generation_days": 4.83,
    "cases_dispersion": "LogNormal(log(0.1), 0.6)",
    "cases_earlier_growth": 0,  # each region's own first weeks lead to its first report
}
_EFFECT, _EFFECT_SPREAD = "Normal(0, 0.04)", "LogNormal(log(0.007), 0.7)"

ABOUT = About(
    title="Joint model",
    labels={
        "growth_effect": "Change in daily growth",
        "r_change_pct": "Change in R, %",
        "attributable_pct": "Attributable, % of all cases",
        "last_r": "Mean R(t) at the end",
    },
    shown_rates=("reproduction_number",),
    caveats=(
        "Regions chose their dates with their counts in view. A region that reopened because cases "
        "were low, or closed because they were high, makes its policy look weaker or stronger than "
        "it was, and no design here removes that.",
        "Whatever a policy did to every region in the same week, such as through the national "
        "news, counts as the common trend and not as its effect.",
        "An effect starts on the policy's date and stays level while it is in force. Anything else "
        "that a region changed on the same date is part of it.",
        "Only cases inform transmission. Deaths and hospital counts follow infections, with ratios "
        "that are fitted afterwards. No infection crosses a border.",
    ),
)


@lru_cache(maxsize=16)
def for_regions(regions: tuple[str, ...], policies: tuple[str, ...]) -> Model:
    effects: dict[str, Prior] = {effect_name(name): _EFFECT for name in policies}
    return Model(
        name="joint",
        network=flows.network(regions),
        priors=PRIORS | effects | ({"effect_spread": _EFFECT_SPREAD} if policies else {}),
        initial=flows.initial,
        observed=[
            Observed("cases", "infection", delay=CASE_LAG, found=0.25, tests=TESTS, by_group=True)
        ],
        latent=partial(growth.sample_latent, policies),
        derived=partial(growth.derived, policies),
        constants=constants,
        coordinates=WHITENED,
        questions=QUESTIONS,
        window=WindowRules(starting_cases=5, least_days=14),
        about=ABOUT,
        for_regions=for_regions,
    )


JOINT = for_regions(("region",), ())
