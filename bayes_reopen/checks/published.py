"""Sets one region's fits, by any methods, beside the values that the model's paper published."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_reopen._intervals import band_keys
from bayes_reopen.errors import InputError
from bayes_reopen.results.fit import Fit, draws_in, tree_in
from bayes_reopen.results.record import variable

PUBLISHED = "Published"
METHOD_NAMES = {
    "point": "Point fit",
    "bootstrap": "Paper's bootstrap",
    "nuts": "Posterior, NUTS",
    "svi": "Posterior, SVI",
    "laplace": "Posterior, Laplace",
    "external": "Posterior, another sampler",
}
_MOST_UNPUBLISHED = 6  # the estimates shown for a region that is not in the paper


def by_name(fits: Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Fit]:
    """Name each fit by its method, unless it has a name, and check that all are of one question."""
    fit_list = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not fit_list or not all(isinstance(fit, Fit) for fit in fit_list):
        raise InputError("Give a list of fits, or a dict with a name for each fit.")
    if isinstance(fits, Mapping):
        named = {str(name): fit for name, fit in fits.items()}
    else:
        named = {METHOD_NAMES[fit.summary["method"]]: fit for fit in fit_list}
    if len(named) < len(fit_list):
        raise InputError("Two of the fits have the same method. Give a dict with a name for each.")
    questions = dict.fromkeys(_question(fit) for fit in fit_list)
    if len(questions) > 1:
        raise InputError(
            f"The fits answer different questions ({'; '.join(questions)}). Give fits of one "
            "model, region and period."
        )
    return named


def _question(fit: Fit) -> str:
    summary = fit.summary
    data = summary["data"]
    text = f"{summary['model']} on {summary['region']}, {data['start']} to {data['end']}"
    return f"{text}, reopening on {data['reopen']}" if data["reopen"] else text


def beside_published(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Return `low`, `value` and `high` by estimate and source, at the paper's level of interval.

    The estimates are those that the paper published, or for any other region the first derived
    ones. Where there is no interval, its ends are NaN.
    """
    first = next(iter(fits.values()))
    draws = draws_in(first)
    paper = draws.model.paper
    published = {
        value.estimate: value
        for value in paper.published(draws.window)
        if value.estimate in first.summary["estimates"]
    }
    tail = (1 - paper.interval) / 2
    rows = {}
    for name in published or first.summary["derived"][:_MOST_UNPUBLISHED]:
        if value := published.get(name):
            rows[name, PUBLISHED] = [value.low, value.value, value.high]
        for source, fit in fits.items():
            if name in fit.summary["estimates"]:
                values = tree_in(fit)["posterior"][variable(name)].to_numpy()
                low, median, high = np.quantile(values, [tail, 0.5, 1 - tail])
                rows[name, source] = [low, median, high] if low < high else [None, median, None]
    index = pd.MultiIndex.from_tuples(list(rows), names=["estimate", "source"])
    return pd.DataFrame(list(rows.values()), index, ["low", "value", "high"], dtype=float)


def beside_paper(fit: Fit) -> pd.DataFrame:
    """Return the paper's values and intervals beside one fit's medians and intervals.

    `overlaps` says whether the fit's interval meets the paper's interval or value. It is None for
    errors of fit, which have no interval.
    """
    draws = draws_in(fit)
    summary = fit.summary
    keys = band_keys(fit.interval)
    low_key, _, high_key = keys
    rows = {}
    for published in draws.model.paper.published(draws.window):
        name = published.estimate
        row = {"paper": published.value, "paper_low": published.low, "paper_high": published.high}
        if ours := summary["estimates"].get(name):
            low = published.value if published.low is None else published.low
            high = published.value if published.high is None else published.high
            overlaps = bool(ours[low_key] <= high and low <= ours[high_key])
            rows[name] = row | ours | {"overlaps": overlaps}
        else:
            rows[name] = row | {"q50": summary["fit_error"][name], "overlaps": None}
    columns = ["paper", "paper_low", "paper_high", *keys, "overlaps"]
    return pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns)
