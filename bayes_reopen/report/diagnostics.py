"""diagnostics.html: ArviZ's own table and plots, each with a line on how to read it."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import arviz_plots as az
import arviz_stats
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_reopen.answers import diagnosis
from bayes_reopen.checks.identifiability import scalar_parameters
from bayes_reopen.report.html import Block, Page
from bayes_reopen.report.page import page_about
from bayes_reopen.report.style import WIDTH, literal
from bayes_reopen.results.convergence import convergence
from bayes_reopen.results.fit import Fit, require_posterior, tree_in

_MOST_PLOTTED = 4
_ROW_INCHES = 2.4
# ArviZ 0.8's band for several chains covers everything at some lengths, 400 among them.
_RANK_BAND = {"n_chains": 1}
_HOW_TO_READ = {
    "Trace": "The answer, and the parameters that mix most slowly. The chains should overlap, with "
    "no trends. Ticks along the bottom are divergences.",
    "Rank": "Each chain's departure from an even share of the ranks. A chain that leaves the band "
    "has explored a different part of the posterior.",
    "Effective sample size": "It should grow in a straight line with the draws, and end above the "
    "dotted line at 400.",
    "Energy": "The two distributions should be about equally wide, and each chain's BFMI should be "
    "above 0.3. If not, the sampler has explored the tails poorly.",
    "Pairs": "Divergences are marked. A cluster of them shows a region that the sampler could not "
    "enter, usually because of a funnel or a curved ridge.",
    "Posterior predictive check": "The distribution of the reports should lie among those of the "
    "replicated reports. Both are on a square-root scale.",
    "LOO-PIT": "Each report's quantile in its leave-one-out prediction. A line outside the band "
    "means that the predictions are too narrow, too wide or biased.",
    "Prior sensitivity": "The posterior when the prior, or the likelihood, is raised to a power. "
    "If the curves separate for the prior alone, the prior determines that quantity. If they "
    "separate for both, the prior and the data conflict.",
}


def diagnostics_page(fit: Fit) -> Page:
    """Return the page. Only a fit with several chains has the plots of its chains."""
    require_posterior(fit, "posterior to diagnose")
    has_chains = tree_in(fit)["posterior"].sizes["chain"] > 1
    with warnings.catch_warnings(action="ignore"):  # the page itself says what is amiss
        names = diagnosis.varying_estimates(fit)
        table = arviz_stats.summary(
            tree_in(fit),
            var_names=names,
            kind="all" if has_chains else "stats",
            ci_prob=fit.interval,
            round_to=5,
        )
        parameters = table.filter(scalar_parameters(fit), axis=0)
        if has_chains:
            parameters = parameters.sort_values("ess_bulk")
        answer_name = names[0]
        plotted = list(dict.fromkeys([answer_name, *parameters.index]))[:_MOST_PLOTTED]
        posterior = diagnosis.posterior_to_plot(fit, {name: literal(name) for name in plotted})

        plots = _of_chains(posterior) if has_chains else []
        plots += _of_reports(diagnosis.sample_of_reports(fit))
        if "log_prior" in posterior.children:  # which release 0.1 did not save
            plots.append(
                _block("Prior sensitivity", partial(_prior_sensitivity, posterior, fit.interval))
            )

    text = "These draws are not in several chains, so there are none to compare."
    if has_chains:
        table["r_hat"] = table["r_hat"].map("{:.3f}".format)
        text = (
            "r_hat compares the chains, and should be at most 1.01. ess is the effective number of "
            "independent draws, and should be at least 400. The verdict also checks every day of "
            "every curve."
        )
    blocks = [Block("Summary", text, table=table), *plots]
    return page_about(fit, "diagnostics", convergence(fit.summary), blocks)


def _sized(rows: float) -> dict[str, Any]:
    """Return ArviZ's arguments for a figure that is as tall as this many rows."""
    figure = {"figsize": (WIDTH, _ROW_INCHES * rows), "layout": "constrained"}
    return {"backend": "matplotlib", "figure_kwargs": figure}


def _figure(plot: Any) -> Figure:
    return plot.viz["figure"].item()


def _of_chains(tree: xr.DataTree) -> list[Block]:
    rows = math.ceil(len(tree["posterior"].data_vars) / 2)

    def trace() -> Any:
        return az.plot_trace(tree, col_wrap=2, **_sized(rows))

    def rank() -> Any:
        return az.plot_rank(tree, stats={"ecdf_pit": _RANK_BAND}, col_wrap=2, **_sized(rows))

    def sample_size() -> Any:
        plot = az.plot_ess_evolution(tree, extra_methods=False, col_wrap=2, **_sized(rows))
        # ArviZ draws no legend, so one is made from the first marker of each kind.
        markers = [
            plot.viz[kind].to_dataset().to_array().values.flat[0]
            for kind in ("ess_bulk", "ess_tail")
        ]
        _figure(plot).axes[0].legend(markers, ["Bulk", "Tail"], frameon=False)
        return plot

    def energy() -> Any:
        plot = az.plot_energy(tree, **_sized(1.2))
        for ax in _figure(plot).axes:
            if ax.get_ylabel().lower() == "chain":
                ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        return plot

    # Another sampler may have recorded neither energies nor divergences.
    recorded = set(tree["sample_stats"].data_vars) if "sample_stats" in tree.children else set()

    def pairs() -> Any:
        return az.plot_pair(tree, visuals={"divergence": "diverging" in recorded}, **_sized(3))

    return [
        _block("Trace", trace),
        _block("Rank", rank),
        _block("Effective sample size", sample_size),
        *([_block("Energy", energy)] if "energy" in recorded else []),
        _block("Pairs", pairs),
    ]


def _of_reports(tree: xr.DataTree) -> list[Block]:
    all_series = [str(series) for series in tree["observed_data"].data_vars]

    def predictive_check() -> Any:
        rows = 1.2 * math.ceil(len(all_series) / 2)
        return az.plot_ppc_dist(tree, kind="ecdf", col_wrap=2, **_sized(rows))

    def loo_pit(series: str) -> Any:
        # One series at a time, since ArviZ would take every combination of their reports.
        of_series = diagnosis.only_series(tree, series)
        plot = az.plot_loo_pit(of_series, col_wrap=1, **_sized(1.2))
        _figure(plot).supxlabel(diagnosis.loo_reliability(of_series), fontsize=9)
        return plot

    blocks = [_block("Posterior predictive check", predictive_check)]
    for series in all_series:
        subtitle = series if len(all_series) > 1 else ""
        blocks.append(_block("LOO-PIT", partial(loo_pit, series), subtitle))
    return blocks


def _prior_sensitivity(tree: xr.DataTree, level: float) -> Any:
    rows = 0.8 * len(tree["posterior"].data_vars)
    plot = az.plot_psense_dist(tree, ci_prob=level, **_sized(rows))
    _figure(plot).supxlabel(diagnosis.power_scaling_reliability(tree), fontsize=9)
    return plot


def _block(kind: str, draw: Callable[[], Any], subtitle: str = "") -> Block:
    """Return the section of one of ArviZ's plots, and leave no figure open in pyplot."""
    title = f"{kind}: {subtitle}" if subtitle else kind
    already_open = set(pyplot.get_fignums())
    try:
        with pyplot.rc_context({"font.size": 9}), pyplot.ioff():
            return Block(title, _HOW_TO_READ[kind], _figure(draw()), is_arviz=True)
    except (ValueError, IndexError, ArithmeticError) as error:  # stuck chains, or too few draws
        return Block(title, f"ArviZ cannot draw this plot from these draws: {error}")
    finally:
        for number in set(pyplot.get_fignums()) - already_open:
            pyplot.close(number)
