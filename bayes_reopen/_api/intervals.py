"""Restates a finished fit with intervals of another probability."""

from bayes_reopen._arguments import checked_types
from bayes_reopen._intervals import require_level, summarise
from bayes_reopen.answers.headline import fit_answer
from bayes_reopen.answers.verdict import chance_question
from bayes_reopen.results import record
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.fit import Fit, annotated, draws_in, tree_in
from bayes_reopen.results.summary import EstimatesByName


@checked_types
def with_interval(fit: Fit, interval: float) -> Fit:
    """Return a copy of a fit whose answers, tables and figures have another level of interval.

    Nothing is fitted again. Counterfactuals, forecasts and plans from the copy use its level.

    Args:
        fit: The fit to restate.
        interval: The probability of each central interval, from 0.5 to 0.98.

    Returns:
        The fit with the same draws. Its `estimates` gain columns such as `q2.5` and `q97.5`.

    Example:
        >>> print(br.with_interval(fit, 0.95).answer)
    """
    require_level(interval)
    if interval == fit.interval:
        return fit
    summary = fit.summary
    draws = draws_in(fit)
    posterior = tree_in(fit)["posterior"]
    estimates = {
        name: summarise(record.flattened(posterior[record.variable(name)]), interval)
        for name in summary["estimates"]
    }
    answer = fit_answer(draws.model, draws.window, estimates, summary["derived"])
    by_group = {
        key: _by_group(fit, earlier, interval)
        for key, earlier in (("regions", summary.get("regions")), ("groups", summary.get("groups")))
        if earlier
    }
    restated = annotated(
        fit,
        settings=summary["settings"] | {"interval": interval},
        estimates=estimates,
        answer=flagged(answer, fit.converged),
        **by_group,
    )
    if "verdict" not in summary:
        return restated
    # Whether the effect is larger than chance is the only part of the verdict that uses the level.
    verdict = summary["verdict"] | {"beyond_chance": chance_question(restated)}
    return annotated(restated, verdict=verdict)


def _by_group(
    fit: Fit, earlier: dict[str, EstimatesByName], level: float
) -> dict[str, EstimatesByName]:
    """Summarise again the estimates of each region or group that were summarised `earlier`."""
    saved = tree_in(fit)["posterior_by_group"]
    labels = draws_in(fit).model.labels
    estimates: dict[str, EstimatesByName] = {}
    for label, names in earlier.items():
        for name in names:
            values = record.flattened(saved[record.variable(name)])[:, labels.index(label)]
            estimates.setdefault(label, {})[name] = summarise(values, level)
    return estimates
