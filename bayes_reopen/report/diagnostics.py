"""diagnostics.html: ArviZ's own table and plots, each with a line on how to read it."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import arviz_stats
import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from bayes_reopen.checks.identifiability import scalar_parameters
from bayes_reopen.report.html import Block, Page
from bayes_reopen.report.page import page_about
from bayes_reopen.report.style import WIDTH, literal
from bayes_reopen.results.convergence import convergence
from bayes_reopen.results.fit import Fit, draws_in, require_posterior, tree_in
from bayes_reopen.results.record import variable
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE, quoted

_PLOTTED, _MOST_REPORTS, _MOST_DRAWS = 4, 400, 4000
# ArviZ 0.8's band for several chains covers everything at some lengths, 400 among them.
_RANK_BAND = {"n_chains": 1}
_POWERS = (0.8, 1.25)  # ArviZ's, for prior sensitivity
_HOW_TO_READ = {
    "Trace": "The answer and the slowest parameters. Chains should overlap like static. Ticks "
    "along the bottom are divergences.",
    "Rank": "Each chain's departure from an even share of the ranks. One that leaves the band has "
    "explored a different region.",
    "Effective sample size": "It should grow in a straight line with the draws, and end above the "
    "dotted line at 400.",
    "Energy": "The two distributions should be about as wide, and each chain's BFMI above 0.3. If "
    "not, the tails are under-explored.",
    "Pairs": "Divergences are marked. A cluster of them shows a corner that the sampler could not "
    "enter, and a funnel or a curved ridge is the usual cause.",
    "Posterior predictive check": "The distribution of the reports should lie among those of the "
    "replicated ones. Both are on a square-root scale.",
    "LOO-PIT": "Each report's place in its leave-one-out prediction. A line that leaves the band "
    "means predictions that are too narrow, too wide or biased.",
    "Prior sensitivity": "The posterior with the prior, and the likelihood, raised to a power. "
    "Curves that part under the prior alone are set by it; under both, the two are in conflict.",
}


def diagnostics_page(fit: Fit) -> Page:
    summary, tree = fit.summary, tree_in(fit)
    require_posterior(fit, "posterior to diagnose")
    lead = quoted(draws_in(fit).model, summary["derived"])
    names = [
        variable(name)
        for name in dict.fromkeys([lead, *summary["derived"], *scalar_parameters(fit)])
        if summary["estimates"][name]["q05"] != summary["estimates"][name]["q95"]
    ]
    has_chains = summary["method"] == "nuts"
    with warnings.catch_warnings(action="ignore"):  # the page itself says what is amiss
        table = arviz_stats.summary(
            tree, var_names=names, kind="all" if has_chains else "stats", ci_prob=0.9, round_to=5
        )
        parameters = table.filter(scalar_parameters(fit), axis=0)
        slowest = parameters.sort_values("ess_bulk").index if has_chains else parameters.index
        shown = list(dict.fromkeys([names[0], *slowest]))[:_PLOTTED]
        figures = [_block(*plot) for plot in _plots(tree, shown, has_chains)]
    text = (
        "r_hat compares the chains, and should be at most 1.01. ess is the number of independent "
        "draws that they are worth, and should be at least 400. The verdict also covers every day "
        "of every curve."
        if has_chains
        else "These draws are independent, so there are no chains to compare."
    )
    if has_chains:
        table["r_hat"] = table["r_hat"].map("{:.3f}".format)
    blocks = [Block("Summary", text, table=table), *figures]
    return page_about(fit, "diagnostics", convergence(summary), blocks)


def _plots(tree: xr.DataTree, shown: list[str], has_chains: bool) -> list[tuple]:
    """The arguments of `_block` for each."""
    import arviz_plots as az

    some, reports = _for_plots(tree, shown), _reports(tree)

    def size(rows: float, columns: int = 2) -> dict[str, Any]:
        figure = {"figsize": (WIDTH, 2.4 * rows), "layout": "constrained"}
        return {"backend": "matplotlib", "figure_kwargs": figure} | {"col_wrap": columns}

    def whole(rows: float) -> dict[str, Any]:
        return {k: v for k, v in size(rows).items() if k != "col_wrap"}

    grid, series = size(-(-len(shown) // 2)), size(1.2 * -(-len(reports["observed_data"]) // 2))
    of_chains = {
        "Trace": lambda: az.plot_trace(some, **grid),
        "Rank": lambda: az.plot_rank(some, stats={"ecdf_pit": _RANK_BAND}, **grid),
        "Effective sample size": lambda: _with_ess_legend(
            az.plot_ess_evolution(some, extra_methods=False, **grid)
        ),
        "Energy": lambda: _with_whole_chains(az.plot_energy(some, **whole(1.2))),
        "Pairs": lambda: az.plot_pair(some, visuals={"divergence": True}, **whole(3)),
    }

    def loo_pit(name: str) -> Any:
        """A series at a time: ArviZ would take every combination of their reports."""
        groups = {k: v.to_dataset() for k, v in reports.children.items()}
        one = {k: v if k == "posterior" else v[[name]] for k, v in groups.items()}
        series_tree = xr.DataTree.from_dict(one)
        return _with_note(
            az.plot_loo_pit(series_tree, **size(1.2, 1)), _loo_reliability(series_tree)
        )

    def prior_sensitivity() -> Any:
        plot = az.plot_psense_dist(some, **whole(0.8 * len(shown)))
        return _with_note(plot, _scaling_reliability(some))

    names = list(map(str, reports["observed_data"].data_vars))
    return [
        *(of_chains.items() if has_chains else ()),
        ("Posterior predictive check", lambda: az.plot_ppc_dist(reports, kind="ecdf", **series)),
        *(("LOO-PIT", partial(loo_pit, k), k if len(names) > 1 else "") for k in names),
        # Release 0.1 did not save the log prior.
        *([("Prior sensitivity", prior_sensitivity)] if "log_prior" in some.children else []),
    ]


def _with_ess_legend(plot: Any) -> Any:
    ax = plot.viz["figure"].item().axes[0]
    markers = [
        plot.viz[name].to_dataset().to_array().values.flat[0] for name in ("ess_bulk", "ess_tail")
    ]
    ax.legend(markers, ["Bulk", "Tail"], frameon=False)
    return plot


def _with_whole_chains(plot: Any) -> Any:
    for ax in plot.viz["figure"].item().axes:
        if ax.get_ylabel().lower() == "chain":
            ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return plot


def _with_note(plot: Any, note: str) -> Any:
    plot.viz["figure"].item().supxlabel(note, fontsize=9)
    return plot


def _loo_reliability(tree: xr.DataTree) -> str:
    loo = arviz_stats.loo(tree, pointwise=True, reff=1.0)
    n_high = int((loo.pareto_k > loo.good_k).sum())
    return (
        f"Pareto k is at most {float(loo.pareto_k.max()):.2f}. It is above {loo.good_k:.2f}, and "
        f"the prediction unreliable, for {n_high} of {loo.pareto_k.size} reports."
    )


def _scaling_reliability(tree: xr.DataTree) -> str:
    """Give the largest Pareto k of the importance weights behind the prior-sensitivity curves."""
    largest = {}
    for group in ("log_prior", "log_likelihood"):
        terms = tree[group].data_vars.values()
        total = sum(
            term.sum(set(term.dims) - {"chain", "draw"}).to_numpy().ravel() for term in terms
        )
        log_weights = xr.DataArray(
            np.outer(np.subtract(_POWERS, 1), total), dims=["power", "sample"]
        )
        # ArviZ takes log likelihoods, which are minus the log weights of leaving a report out.
        largest[group] = float((-log_weights).azstats.psislw(dim="sample")[1].max())
    return (
        f"Pareto k is {largest['log_prior']:.2f} for the prior and {largest['log_likelihood']:.2f} "
        "for the likelihood. Above 0.7, the curves are unreliable."
    )


def _block(kind: str, draw: Callable[[], Any], series: str = "") -> Block:
    from matplotlib import pyplot

    title, before = f"{kind}: {series}" if series else kind, set(pyplot.get_fignums())
    try:
        with pyplot.rc_context({"font.size": 9}), pyplot.ioff():
            return Block(title, _HOW_TO_READ[kind], draw().viz["figure"].item(), is_arviz=True)
    except (ValueError, IndexError, ArithmeticError) as error:  # stuck chains, or too few draws
        return Block(title, f"ArviZ cannot draw this from these draws: {error}")
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


def _for_plots(tree: xr.DataTree, shown: list[str]) -> xr.DataTree:
    posterior = tree["posterior"].to_dataset()[shown].rename({k: literal(k) for k in shown})
    if ATTRIBUTABLE in posterior:  # whose tail has no floor, and would flatten every plot
        ratio = -np.log1p(-posterior[ATTRIBUTABLE].clip(max=99.9) / 100)
        posterior = xr.Dataset(
            {"attributable, as a log ratio": ratio, **posterior.drop_vars(ATTRIBUTABLE)}
        )
    groups = {"posterior": posterior}
    for name in ("sample_stats", "log_prior", "log_likelihood"):
        if name in tree.children:
            groups[name] = tree[name].to_dataset()
    return xr.DataTree.from_dict(groups)


def _reports(tree: xr.DataTree) -> xr.DataTree:
    """A sample of the real reports in one dimension: a panel's arrays are large, and padded."""
    groups: dict[str, dict] = {
        k: {} for k in ("observed_data", "posterior_predictive", "log_likelihood")
    }
    sizes = tree["posterior"].sizes
    draws = slice(None, None, -(-sizes["chain"] * sizes["draw"] // _MOST_DRAWS))
    for name, observed in tree["observed_data"].data_vars.items():
        real = np.flatnonzero(observed[f"{name}_days"].to_numpy().ravel() > 0)
        real = np.random.default_rng(0).permutation(real)[:_MOST_REPORTS]
        for group, found in groups.items():
            values, dims = tree[group][str(name)].to_numpy(), [f"{name}_report"]
            if group != "observed_data":
                values, dims = values[:, draws], ["chain", "draw", *dims]
            values = values.reshape(*values.shape[: len(dims) - 1], -1)[..., real]
            found[name] = dims, values if group == "log_likelihood" else np.sqrt(values)
    found = {name: xr.Dataset(variables) for name, variables in groups.items()}
    posterior = tree["posterior"].to_dataset().isel(draw=draws)
    scalars = [k for k, v in posterior.data_vars.items() if v.ndim == 2 and np.ptp(v.to_numpy())]
    return xr.DataTree.from_dict(
        found | {"posterior": posterior[scalars].drop_vars(["chain", "draw"])}
    )
