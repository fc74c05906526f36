"""Four questions that say whether to trust a fit, each with a yes or a no and one line."""

from typing import Any

from bayes_reopen.analysis.checks import SENSITIVE, date_sensitivity, prior_sensitivity
from bayes_reopen.analysis.contrasts import inseparable, share_as_large
from bayes_reopen.analysis.residuals import adequacy
from bayes_reopen.modelling.estimates import ATTRIBUTABLE
from bayes_reopen.modelling.experiments import has_headline
from bayes_reopen.report.findings import with_dates_moved
from bayes_reopen.report.sentences import excludes_zero
from bayes_reopen.sampling.result import Fit, convergence, draws_in

_LEAST_INSIDE, _MOST_RUNS, _MOST_MAPE = 0.8, 0.4, 25.0
_CHANCE = 0.1

Finding = tuple[bool | None, str]


def verdict_of(fit: Fit) -> dict[str, dict[str, Any]]:
    summary = fit.summary
    if "verdict" in summary:
        return summary["verdict"]
    text = convergence(summary).removeprefix("Converged").removeprefix(" (SVI)").removeprefix(": ")
    findings = {
        "converged": ("Did the sampler converge?", (fit.converged, text)),
        "follows_data": ("Does the model follow the data?", _follows(fit)),
        "robust": ("Does the answer survive another prior and date?", _robust(fit)),
        "beyond_chance": ("Can it be told from chance?", _beyond_chance(fit)),
    }
    return {
        name: {"question": question, "passed": passed, "text": text}
        for name, (question, (passed, text)) in findings.items()
    }


def _follows(fit: Fit) -> Finding:
    summary = fit.summary
    mape = summary["fit_error"]["mape_pct"]
    far = draws_in(fit).model.main.cumulative and mape > _MOST_MAPE
    if summary["method"] == "point" or far:
        return not far, f"The fitted total is off by {mape:.0f}% on an average day."
    table = adequacy(fit)
    # Short series are allowed what chance alone would give them.
    few = table[table["inside"] < _LEAST_INSIDE - 0.3 / table["reports"] ** 0.5]
    runs = table[table["runs"] > _MOST_RUNS + 1 / table["reports"] ** 0.5]
    if len(few):
        return (
            False,
            f"Its 90% band holds only {few['inside'].iloc[0]:.0%} of the reports of "
            f"{few.index[0]}.",
        )
    if len(runs):
        return (
            False,
            f"It misses {runs.index[0]} in long runs on one side, so its intervals are too narrow.",
        )
    inside = (table["inside"] * table["reports"]).sum() / table["reports"].sum()
    return True, f"Its 90% band holds {inside:.0%} of the reports, with no long runs of misses."


def _robust(fit: Fit) -> Finding:
    draws = draws_in(fit)
    if fit.summary["method"] == "point":
        return None, "A point fit has no priors."
    powers = prior_sensitivity(fit)
    firm, text = bool(powers.iloc[0] < SENSITIVE), "Other priors hardly move it."
    if not firm:
        text = (
            f"It leans on the prior for: {draws.model.about.label(str(powers.iloc[1:].idxmax()))}."
        )
    dates = date_sensitivity(draws, 0) if has_headline(draws.model, draws.window) else None
    if dates is None or dates.empty:
        return firm, text
    steady, moved = with_dates_moved(dates, draws.model)
    return firm and steady, f"{moved} {text}"


def _beyond_chance(fit: Fit) -> Finding:
    summary, draws = fit.summary, draws_in(fit)
    if ATTRIBUTABLE not in summary["estimates"]:
        return None, "This fit estimates no effect of a policy within its data."
    if not draws.model.for_regions:
        if excludes_zero(summary["estimates"][ATTRIBUTABLE]):
            return (
                True,
                "The change is larger than growth rates make by themselves nine times in ten.",
            )
        return (
            False,
            "Growth rates often change this much by themselves. Try a joint fit with other "
            "regions.",
        )
    tangled = inseparable(draws)
    if len(tangled) == len(draws.window.policy_names) and not any(tangled.values()):
        return False, "The dates do not separate any policy from the trends."
    clear, share = excludes_zero(summary["estimates"][summary["derived"][0]]), share_as_large(draws)
    text = f"The 90% interval {'excludes' if clear else 'includes'} no effect"
    if share is None:
        return clear, f"{text}. There are too few regions to deal the dates at random."
    return (
        clear and share <= _CHANCE,
        f"{text}, and dates dealt to random regions give as large a one {share:.0%} of the time.",
    )
