"""The joint model: an SEIR outbreak in each region, with trends and policy effects in common."""

from functools import lru_cache, partial

from bayes_reopen.catalogue.joint import flows, growth, legacy
from bayes_reopen.catalogue.joint.constants import constants
from bayes_reopen.catalogue.joint.questions import QUESTIONS
from bayes_reopen.catalogue.joint.reparam.whitening import whitened
from bayes_reopen.data.counts import TESTS
from bayes_reopen.modelling.about import About
from bayes_reopen.modelling.followers import CASE_LAG
from bayes_reopen.modelling.given import build_up_name, effect_name
from bayes_reopen.modelling.growth import NOISE_PRIOR, SCALE_PRIOR, SHARE_PRIOR, WEEKS_PRIOR
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.observation import Observed
from bayes_reopen.modelling.priors import Prior
from bayes_reopen.modelling.window import WindowRules

# Scales and effects are in growth a day. 0.01 is about 5% of R.
PRIORS: dict[str, Prior] = {
    "national_scale": SCALE_PRIOR,
    "national_weeks": WEEKS_PRIOR,
    "national_lasting_share": SHARE_PRIOR,
    "neighbour_scale": SCALE_PRIOR,
    "neighbour_weeks": WEEKS_PRIOR,
    "neighbour_lasting_share": SHARE_PRIOR,
    "own_scale": SCALE_PRIOR,
    "own_weeks": WEEKS_PRIOR,
    "own_lasting_share": SHARE_PRIOR,
    "level_scale": "LogNormal(log(0.007), 0.7)",
    "baseline_growth": "Normal(0.02, 0.1)",
    "feedback": "Normal(0, 0.05)",
    "feedback_floor": "LogNormal(log(0.3), 1)",
    "yearly_scale": 0.03,
    "generation_days": 4.83,
    "cases_dispersion": NOISE_PRIOR,
    "cases_earlier_growth": 0,  # each region's own first weeks lead to its first report
}
_EACH_POLICY = {effect_name: "Normal(0, 0.04)", build_up_name: "Normal(0, 1)"}
_ALL_POLICIES: dict[str, Prior] = {
    "effect_spread": "LogNormal(log(0.007), 0.7)",
    "effect_weeks": 4,
    "mean_level_scale": 0.1,
}
# One region cannot teach feedback, and a prior for it would bias the effects.
_ALONE: dict[str, Prior] = {"feedback": 0, "feedback_floor": 1}

CASES = Observed(
    "cases",
    "infection",
    delay=CASE_LAG,
    found=0.25,
    tests=TESTS,
    by_group=True,
    clumping="LogNormal(0, 1.5)",
    outliers="Beta(1, 30)",
    holidays="Normal(0, 0.1)",
)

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
        "Regions chose their dates with their counts in view. Feedback allows for a policy that "
        "began because incidence was high or low, and for no other reason behind its date.",
        "Whatever a policy did to every region at once, such as through the news or travel, counts "
        "as common to all and not as its effect.",
        "An effect starts on the policy's date, and may then build up or fade over two months. "
        "Anything else that a region changed on the same date is part of it.",
        "The effect on growth is the direct one. Cases averted are net of how people would have "
        "responded to the other incidence.",
        "Only cases inform transmission. Deaths and hospital counts follow infections, with ratios "
        "that are fitted afterwards. No infection crosses a border.",
    ),
)


@lru_cache(maxsize=16)
def for_regions(regions: tuple[str, ...], policies: tuple[str, ...]) -> Model:
    effects = {name(policy): prior for name, prior in _EACH_POLICY.items() for policy in policies}
    return Model(
        name="joint",
        network=flows.network(regions),
        priors=PRIORS
        | effects
        | (_ALL_POLICIES if policies else {})
        | (_ALONE if len(regions) == 1 else {}),
        initial=flows.initial,
        observed=[CASES],
        latent=partial(growth.sample_latent, policies),
        derived=partial(growth.derived, policies),
        constants=constants,
        coordinates=whitened(policies),
        questions=QUESTIONS,
        window=WindowRules(starting_cases=5, least_days=14),
        about=ABOUT,
        for_regions=for_regions,
        as_saved=partial(legacy.as_saved, policies),
    )


JOINT = for_regions(("region",), ())
