"""A fit's answer, and four questions that say whether to trust it. Each NO says what to do."""

from bayes_reopen._words import counted, in_words, number, spoken
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.phrases import with_interval
from bayes_reopen.checks.residuals import adequacy
from bayes_reopen.checks.robustness import GROWTH_PRIORS, robustness
from bayes_reopen.errors import flag
from bayes_reopen.fitting.methods import DATE_ERROR
from bayes_reopen.modelling.about import Estimates
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window
from bayes_reopen.results.fit import Fit, convergence, draws_in, is_optimised
from bayes_reopen.results.summary import Question
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, quoted

_LEAST_INSIDE, _MOST_AUTOCORRELATION, _MOST_MAPE = 0.8, 0.4, 25.0
_ONE_SIDED_5_PCT = 1.645
_REFIT = "Look at the residuals; then shorten the window, or use a more flexible model."


def fit_answer(model: Model, window: Window, estimates: Estimates, derived: list[str]) -> str:
    """Return a fit's answer in a few short sentences, with the estimate to quote first."""
    name = quoted(model, derived)
    if f"{model.outcome}_averted_pct" in estimates:
        sentences = design_of(window).sentences(model, window, estimates, name)
    else:
        first = "r0" in estimates
        of = f" of {window.disease.name}" * (window.is_panel and not window.assumed)
        sentences = [
            f"The {'' if first else 'mean '}reproduction number{of} in {window.place} on "
            f"{spoken(window.start if first else window.end)} was "
            f"{with_interval(estimates['r0' if first else 'last_r'])}."
        ]
    if window.assumed:
        sentences.append(f"{window.disease.name} was assumed.")
    return " ".join(sentences)


def verdict_of(fit: Fit) -> dict[str, Question]:
    summary = fit.summary
    if "verdict" in summary:
        return summary["verdict"]
    solver = "optimiser" if is_optimised(fit) else "sampler"
    if summary["method"] == "laplace":
        solver = "approximation"
    findings = {
        "converged": (f"Did the {solver} converge?", (fit.converged, convergence(summary, False))),
        "follows_data": ("Does the model follow the data?", _follows(fit)),
        "robust": ("Does the answer survive another prior and date?", _robust(fit)),
        "beyond_chance": ("Can it be told from chance?", _beyond_chance(fit)),
    }
    return {
        name: {"question": question, "passed": passed, "text": text}
        for name, (question, (passed, text)) in findings.items()
    }


def _follows(fit: Fit) -> tuple[bool | None, str]:
    summary, draws = fit.summary, draws_in(fit)
    mape = summary["fit_error"]["mape_pct"]
    far = (draws.model.main.cumulative or draws.window.is_panel) and mape > _MOST_MAPE
    if is_optimised(fit) or far:
        text = f"The fitted total is off by {mape:.0f}% on an average day."
        return not far, f"{text} {_REFIT}" if far else text
    table = adequacy(fit).rename(index=draws.window.called)
    # Short series are allowed what chance alone would give them.
    few = table["inside"][table["inside"] < _LEAST_INSIDE - 0.3 / table["reports"] ** 0.5]
    most = (_ONE_SIDED_5_PCT / table["reports"] ** 0.5).clip(_MOST_AUTOCORRELATION)
    runs = table.index[table["autocorrelation"] > most]
    if len(few):
        return False, f"Its 90% band holds only {few.iloc[0]:.0%} of {few.index[0]}. {_REFIT}"
    if len(runs):
        return False, (
            f"The residuals of {in_words(list(runs))} are autocorrelated, so the intervals are too "
            f"narrow. {draws.model.about.misfit or _REFIT}"
        )
    inside = (table["inside"] * table["reports"]).sum() / table["reports"].sum()
    return True, f"Its 90% band holds {inside:.0%} of the reports, with no long runs of misses."


def _robust(fit: Fit) -> tuple[bool | None, str]:
    if is_optimised(fit):
        return None, f"A {fit.summary['method']} fit has no priors."
    return robust_finding(fit, fit.summary["settings"].get("date_error", DATE_ERROR))


def robust_finding(fit: Fit, date_error: int) -> tuple[bool, str]:
    moved_dates = design_of(draws_in(fit).window).moved_dates
    name, by_prior, by_date, allowed = robustness(fit, moved_dates, date_error)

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
            text += f"set one that you believe with {flag.prior}, or say so when you quote it."
    if (by_date or 0) > allowed:
        text += " Check the date, and fit again with the earliest and latest that it could be."
    return bool(max(most, by_date or 0) <= allowed), text


def _beyond_chance(fit: Fit) -> tuple[bool | None, str]:
    summary, draws = fit.summary, draws_in(fit)
    if ATTRIBUTABLE not in summary["estimates"]:
        return None, "This fit estimates no effect of a policy within its data."
    estimate = summary["estimates"][quoted(draws.model, summary["derived"])]
    return design_of(draws.window).beyond_chance(draws, estimate)
