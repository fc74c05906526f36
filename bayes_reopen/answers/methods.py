"""A methods paragraph for a paper, which is written from a fit, and the works that it cites."""

from bayes_reopen._intervals import percent
from bayes_reopen._words import counted, in_words, spoken
from bayes_reopen.answers.labels import series_in_words
from bayes_reopen.modelling.posterior import Posterior
from bayes_reopen.modelling.series import delay
from bayes_reopen.results.fit import Fit, draws_in, is_optimised
from bayes_reopen.results.summary import MAKER, Summary
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

_NUMPYRO = (
    "Phan, Pradhan and Jankowiak (2019). Composable effects for flexible and accelerated "
    "probabilistic programming in NumPyro. arXiv:1912.11554."
)
_REFERENCES_OF_METHODS = {
    "nuts": (
        "Hoffman and Gelman (2014). The No-U-Turn sampler. Journal of Machine Learning Research "
        "15, 1593–1623.",
        "Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Rank-normalization, folding, and "
        "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, "
        "667–718.",
        _NUMPYRO,
    ),
    "svi": (_NUMPYRO,),
    "laplace": (
        "Rue, Martino and Chopin (2009). Approximate Bayesian inference for latent Gaussian models "
        "by using integrated nested Laplace approximations. Journal of the Royal Statistical "
        "Society B 71, 319–392.",
    ),
}
_INFERENCE = {
    "svi": "The posterior was approximated by stochastic variational inference.",
    "laplace": "The posterior was approximated by Laplace's method.",
    "point": "The model was fitted by least squares, as in its paper.",
    "bootstrap": "Uncertainty was estimated by refitting to perturbed data, as in its paper.",
}


def methods_paragraph(fit: Fit) -> str:
    """Describe the data, the model, the estimand and the inference, as a paper would."""
    summary = fit.summary
    draws = draws_in(fit)
    has_effect = ATTRIBUTABLE in summary["estimates"]
    describe = _panel if draws.window.is_panel else _one_region
    sentences = [_data(draws), *describe(draws, has_effect), _inference(summary)]
    if summary["method"] != "point":
        kind = "bootstrap" if is_optimised(fit) else "credible"
        sentences.append(
            f"We report medians with central {percent(fit.interval)} {kind} intervals."
        )
    if not fit.converged:
        sentences.append("The fit did not pass its checks of convergence.")
    return " ".join([*sentences, f"The analysis used {_software(summary)}."])


def references(fit: Fit) -> list[str]:
    """Return what a paper that uses this fit should cite."""
    summary = fit.summary
    works = [f"The software: {_software(summary)}.", f"The data: {summary['data']['source']}."]
    if paper := draws_in(fit).model.about.paper:
        works.append(f"The model: {paper}.")
    return [*works, *_REFERENCES_OF_METHODS.get(summary["method"], ())]


def _software(summary: Summary) -> str:
    return f"{MAKER} {summary['versions'][MAKER]}"


def _data(draws: Posterior) -> str:
    window = draws.window
    first_date = window.date(window.lead_days)  # the window may begin before the first report
    reported = [
        observed.series
        for observed in draws.model.observed
        if observed.series in window.table and window.table[observed.series].notna().any()
    ]
    series = in_words([series_in_words(window, name) for name in reported])
    place = counted(len(window.regions), "region") if window.is_panel else window.place
    return (
        f"We analysed reports of {series} ({window.disease.name}) in {place}, from "
        f"{spoken(first_date)} to {spoken(window.end)}."
    )


def _one_region(draws: Posterior, has_effect: bool) -> list[str]:
    model = draws.model
    credit = f" of {model.about.paper}" if model.about.paper else ""
    name = (model.about.title or model.name).removesuffix(" model")
    sentences = [f"We fitted the {name} compartmental model{credit}."]
    if has_effect:
        sentences.append(
            "The effect of the policy was estimated by simulating each draw of the parameters with "
            "and without it, as a stochastic differential equation with shared random numbers. "
            "Without the policy, the growth rate went on varying as it had before the policy's "
            "date. This is a before-and-after comparison with no control region."
        )
    return sentences


def _panel(draws: Posterior, has_effect: bool) -> list[str]:
    model = draws.model
    window = draws.window
    parts = ["its own trend"]
    if _is_estimated(draws, "national_scale"):
        parts.append("a trend common to all regions")
    if _is_estimated(draws, "neighbour_scale") and _has_coordinates(draws):
        parts.append("a trend shared with its neighbours")
    if _is_estimated(draws, "cluster_scale"):
        parts.append(f"a trend shared within each of {len(window.clusters)} clusters")
    if _is_estimated(draws, "feedback"):
        parts.append("feedback from its recent incidence")
    parts += [f"the covariate “{name}”" for name in window.covariates]
    parts += [f"a partially pooled effect of “{name}”" for name in window.policy_names]

    generation_mean, generation_sd = window.disease.generation
    delays = []
    for observed in model.observed:
        mean_days, _ = delay(window, observed.series)
        delays.append(f"{mean_days:.0f} days for {series_in_words(window, observed.series)}")
    sentences = [
        "In a Bayesian hierarchical model, each region's daily growth rate of infections was the "
        f"sum of {in_words(parts)}.",
        "Reports were negative binomial, with an allowance for outliers, after a gamma delay from "
        f"infection with a mean of {in_words(delays)}.",
        "Growth rates were converted to reproduction numbers with a gamma generation interval of "
        f"{generation_mean:.1f} days (SD {generation_sd:.1f}).",
    ]
    if has_effect:
        sentences.append(
            "The incidence ratio compares the fitted reports, where and while a policy was in "
            "force, with those simulated from the same draws without it."
        )
    return sentences


def _is_estimated(draws: Posterior, name: str) -> bool:
    return name in draws.model.free


def _has_coordinates(draws: Posterior) -> bool:
    places = draws.window.places
    return places is not None and bool(places["latitude"].notna().any())


def _inference(summary: Summary) -> str:
    if summary["method"] in _INFERENCE:
        return _INFERENCE[summary["method"]]
    diagnostics = summary["diagnostics"]
    sampler = "the No-U-Turn sampler" if summary["method"] == "nuts" else "another program"
    sentence = f"The posterior was sampled by {sampler}"
    if diagnostics.get("max_rhat") is None:
        return f"{sentence}."
    return (
        f"{sentence} in {summary['settings']['chains']} chains (largest R-hat "
        f"{diagnostics['max_rhat']:.3f}, smallest bulk effective sample size "
        f"{diagnostics['min_ess_bulk']:,.0f})."
    )
