"""Fits beside each other, and a fit beside its paper."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_reopen._arguments import checked_types, require
from bayes_reopen.errors import InputError, flag
from bayes_reopen.results.fit import Fit, draws_in, tree_in


@checked_types
def compare(fits: Sequence[Fit] | Mapping[str, Fit]) -> pd.DataFrame:
    """Fits of the same cases, best first, by PSIS-LOO on those cases and by weighted RMSE.

    `warning` says when a row's LOO is unreliable or could not be computed.
    """
    import arviz_stats

    given = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in given:
        wanted = "results of fit() or open_fit(). For scenarios, compare their `estimates`"
        require("compare", "fits", fit, Fit, wanted)
    named = dict(fits) if isinstance(fits, Mapping) else {fit.summary["model"]: fit for fit in fits}
    if len(named) < 2 or len(named) < len(fits):
        raise InputError(
            "Give two or more fits, of different models or in a dict with a name for each."
        )
    observed = [list(tree_in(fit).children["observed_data"].data_vars) for fit in named.values()]
    common = [name for name in ("cases", *observed[0]) if all(name in some for some in observed)]
    if not common:
        raise InputError("The fits have no series in common. Compare fits of the same data.")
    series = common[0]
    cases = [tree_in(fit).children["observed_data"].dataset[series] for fit in named.values()]
    spans = [
        (fit.summary["data"]["start"], fit.summary["data"]["end"], int(c.sum()))
        for fit, c in zip(named.values(), cases, strict=True)
    ]
    if len(set(spans)) > 1:
        found = "; ".join(
            f"{name}: {a} to {b}, {n:,} new cases"
            for name, (a, b, n) in zip(named, spans, strict=True)
        )
        raise InputError(
            f"The fits are of different data ({found}). Fit the same region with the same "
            f"{flag.start} and {flag.end}."
        )
    same_periods = all(series.equals(cases[0]) for series in cases)

    rows: dict[str, dict] = {}
    pointwise = {}
    for name, fit in named.items():
        errors, problems = fit.summary["fit_error"], [] if fit.converged else ["not converged"]
        rows[name] = {"weighted_rmse": errors["weighted_rmse"], "mape_pct": errors["mape_pct"]}
        if "log_likelihood" not in tree_in(fit).children:
            problems.append(f"a {fit.summary['method']} fit has no LOO")
        elif not same_periods:
            problems.append("no LOO: the models count cases over different periods")
        else:
            with warnings.catch_warnings(action="ignore"):  # the table carries the warning
                loo = arviz_stats.loo(tree_in(fit), var_name=series, pointwise=True, reff=1.0)
            pointwise[name], high = (
                loo.elpd_i.to_numpy().ravel(),
                int((loo.pareto_k > loo.good_k).sum()),
            )
            rows[name] |= {
                "elpd_loo": loo.elpd,
                "se": loo.se,
                "p_loo": loo.p,
                "high_pareto_k": high,
            }
            if high:
                problems.append(
                    f"Pareto k is high for {high} of {loo.n_data_points} reports, so LOO is "
                    "optimistic"
                )
        rows[name]["warning"] = "; ".join(problems)
    for name, values in pointwise.items():
        gap = values - max(pointwise.values(), key=np.sum)
        rows[name] |= {"elpd_diff": gap.sum(), "diff_se": np.sqrt(len(gap) * gap.var())}
    columns = [
        "elpd_loo",
        "se",
        "elpd_diff",
        "diff_se",
        "p_loo",
        "high_pareto_k",
        "weighted_rmse",
        "mape_pct",
        "warning",
    ]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns)
    return table.sort_values(["elpd_loo", "weighted_rmse"], ascending=[False, True]).rename_axis(
        "fit"
    )


def beside_paper(fit: Fit) -> pd.DataFrame:
    """Return the paper's values and intervals beside ours.

    `overlaps` says whether our 90% interval meets the paper's interval or value. It is None for
    errors of fit, which have no interval.
    """
    draws, summary, rows = draws_in(fit), fit.summary, {}
    for item in draws.model.paper.published(draws.window):
        ours = summary["estimates"].get(item.estimate)
        low, high = (item.value if end is None else end for end in (item.low, item.high))
        rows[item.estimate] = {
            "paper": item.value,
            "paper_low": item.low,
            "paper_high": item.high,
            **(ours or {"q50": summary["fit_error"][item.estimate]}),
            "overlaps": bool(ours["q05"] <= high and low <= ours["q95"]) if ours else None,
        }
    return pd.DataFrame.from_dict(rows, orient="index").reindex(
        columns=["paper", "paper_low", "paper_high", "q05", "q50", "q95", "overlaps"]
    )
