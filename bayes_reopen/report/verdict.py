"""Four questions that say whether to trust a fit. Each NO says what to do next."""

from typing import Any

from bayes_reopen._words import counted, number
from bayes_reopen.analysis.contrasts import inseparable, placebo_p_values
from bayes_reopen.analysis.residuals import adequacy
from bayes_reopen.analysis.robustness import GROWTH_PRIORS, robustness
from bayes_reopen.modelling.estimates import ATTRIBUTABLE, quoted
from bayes_reopen.report.sentences import excludes_zero
from bayes_reopen.sampling.methods import DATE_ERROR
from bayes_reopen.sampling.result import Fit, convergence, draws_in

_LEAST_INSIDE, _MOST_RUNS, _MOST_MAPE = 0.8, 0.4, 25.0
_CHANCE, _ONE_SIDED_5_PCT = 0.1, 1.645
_REFIT = "Look at the residuals; then shorten the window, or use a more flexible model."
Finding = tuple[bool | None, str]


def verdict_of(fit: Fit) -> dict[str, dict[str, Any]]:
    summary = fit.summary
    if "verdict" in summary:
        return summary["verdict"]
    findings = {
        "converged": ("Did the sampler converge?", (fit.converged, convergence(summary, False))),
        "follows_data": ("Does the model follow the data?", _follows(fit)),
        "robust": ("Does the answer survive another prior and date?", _robust(fit)),
        "beyond_chance": ("Can it be told from chance?", _beyond_chance(fit)),
    }
    return {
        name: {"question": question, "passed": passed, "text": text}
        for name, (question, (passed, text)) in findings.items()
    }


def _follows(fit: Fit) -> Finding:
    summary, draws = fit.summary, draws_in(fit)
    mape = summary["fit_error"]["mape_pct"]
    far = draws.model.main.cumulative and mape > _MOST_MAPE
    if summary["method"] == "point" or far:
        text = f"The fitted total is off by {mape:.0f}% on an average day."
        return not far, f"{text} {_REFIT}" if far else text
    table = adequacy(fit).rename(index=draws.window.called)
    # Short series are allowed what chance alone would give them.
    few = table["inside"][table["inside"] < _LEAST_INSIDE - 0.3 / table["reports"] ** 0.5]
    runs = table.index[
        table["runs"] > (_ONE_SIDED_5_PCT / table["reports"] ** 0.5).clip(_MOST_RUNS)
    ]
    if len(few):
        return False, f"Its 90% band holds only {few.iloc[0]:.0%} of {few.index[0]}. {_REFIT}"
    if len(runs):
        return False, f"It misses {runs[0]} in long runs, so its intervals are too narrow. {_REFIT}"
    inside = (table["inside"] * table["reports"]).sum() / table["reports"].sum()
    return True, f"Its 90% band holds {inside:.0%} of the reports, with no long runs of misses."


def _robust(fit: Fit) -> Finding:
    if fit.summary["method"] == "point":
        return None, "A point fit has no priors."
    return robust_finding(fit, fit.summary["settings"].get("date_error", DATE_ERROR))


def robust_finding(fit: Fit, date_error: int) -> tuple[bool, str]:
    name, by_prior, by_date, allowed = robustness(fit, date_error)

    def size(move: float) -> str:
        if "_pct" not in name:
            return number(move, 2)
        return counted(round(move, None if move >= 2 else 1), "point")

    most = max(by_prior, default=0.0)
    text = f"Other priors move it by up to {size(most)}"
    if by_date is not None:
        text += f", and an error of {counted(date_error, 'day')} in the date by {size(by_date)}"
    text += f". Beside its interval, {size(allowed)} would matter."
    if most > allowed:
        prior = str(by_prior.idxmax())
        text += f" It rests on the prior for {prior}: "
        if prior == GROWTH_PRIORS:
            text += "supply more weeks before the date, or fit several regions jointly."
        else:
            text += "set one that you believe with --prior, or say so when you quote it."
    if (by_date or 0) > allowed:
        text += " Check the date, and fit again with the earliest and latest that it could be."
    return bool(max(most, by_date or 0) <= allowed), text


def _beyond_chance(fit: Fit) -> Finding:
    summary, draws = fit.summary, draws_in(fit)
    if ATTRIBUTABLE not in summary["estimates"]:
        return None, "This fit estimates no effect of a policy within its data."
    clear = excludes_zero(summary["estimates"][quoted(draws.model, summary["derived"])])
    if draws.window.places is None:
        if clear:
            return True, "The change is larger than growth makes by itself nine times in ten."
        return False, (
            "Growth often changes this much by itself. Fit this region with others that acted on "
            "other dates, by joint."
        )
    remedy = "Add regions that acted on other dates, or never."
    tangled = inseparable(draws)
    if len(tangled) == len(draws.window.policy_names) and not any(tangled.values()):
        return False, f"The dates do not separate any policy from the trends. {remedy}"
    if not clear:
        return False, f"The 90% interval includes no effect. {remedy}"
    if not (shares := placebo_p_values(draws)):
        return True, "The 90% interval excludes no effect. There are too few regions for placebos."
    found = " and ".join(f"{share:.0%} of {kind}" for kind, share in shares.items())
    text = f"The 90% interval excludes no effect, and one as clear comes from {found}."
    if max(shares.values()) <= _CHANCE:
        return True, text
    return False, f"{text} Run bayes-reopen placebo before you quote it."
