"""ArviZ's diagnostics of the sampler, each with a line on how to read it."""

import warnings
from collections.abc import Callable
from typing import Any

import arviz_plots
import arviz_stats
import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from bayes_reopen.report import style
from bayes_reopen.report.fit_figures import informed_parameters
from bayes_reopen.report.html import Block
from bayes_reopen.sampling.record import variable
from bayes_reopen.sampling.result import Fit, tree_in

_PLOTTED = 4
_SMALL_TEXT: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": plt.cycler(color=style.LINES),
}


def diagnostic_blocks(fit: Fit) -> list[Block]:
    summary, tree = fit.summary, tree_in(fit)
    names = [
        variable(n)
        for n in dict.fromkeys([*summary["derived"], *informed_parameters(fit)])
        if summary["estimates"][n]["q05"] != summary["estimates"][n]["q95"]
    ]
    data = xr.DataTree.from_dict(
        {
            "posterior": tree["posterior"].to_dataset()[names],
            "sample_stats": tree["sample_stats"].to_dataset(),
        }
    )
    table = arviz_stats.summary(data, kind="diagnostics", round_to="none")
    slowest = table["ess_bulk"].filter(informed_parameters(fit)).sort_values().index
    shown = list(dict.fromkeys([names[0], *slowest]))[:_PLOTTED]
    table = table[["r_hat", "ess_bulk", "ess_tail", "mcse_mean"]].astype(
        {"ess_bulk": int, "ess_tail": int}, errors="ignore"
    )
    table["r_hat"] = table["r_hat"].map("{:.3f}".format)
    table.columns = ["R-hat", "Bulk ESS", "Tail ESS", "Monte Carlo error of the mean"]

    def figure(plot: Callable[..., Any], height: float, **options: Any) -> Figure:
        size = {"figsize": (style.WIDTH, height), "layout": "constrained"}
        with plt.rc_context(_SMALL_TEXT), plt.ioff(), warnings.catch_warnings(action="ignore"):
            made = (
                plot(data, backend="matplotlib", figure_kwargs=size, **options).viz["figure"].item()
            )
        plt.close(made)
        return made

    return [
        Block(
            "Did the sampler work?",
            "R-hat compares the chains, and should be at most 1.01. ESS is the number of "
            "independent draws that they are worth, and should be at least 400. The verdict at the "
            "top also covers every day of every curve.",
            table=table,
        ),
        Block(
            "Trace",
            "The answer and the slowest parameters, draw by draw. The chains should overlap like "
            "static, with no trend or flat stretch. Ticks along the bottom are divergences.",
            figure(
                arviz_plots.plot_trace,
                3.6,
                var_names=shown,
                col_wrap=2,
                visuals={"trace": {"linewidth": 0.5}},
            ),
            minor=True,
        ),
        Block(
            "Rank",
            "Each line is a chain's departure from an even share of the ranks. All should wander "
            "near zero; one that arches away explored a different region. Any band, p-value or "
            "black dots are ArviZ's test of this, which is stricter than R-hat.",
            # ArviZ 0.8 misdraws its band for several chains; that for one is only a little wider.
            figure(
                arviz_plots.plot_rank,
                2.4,
                var_names=shown,
                col_wrap=4,
                stats={"ecdf_pit": {"n_chains": 1}},
            ),
            minor=True,
        ),
        Block(
            "Energy",
            "The two densities should be about as wide, and each chain's BFMI above 0.3. "
            "Otherwise the tails of the posterior are under-explored.",
            figure(arviz_plots.plot_energy, 2.5),
            minor=True,
        ),
        Block(
            "Pairs",
            "Draws, two quantities at a time, with divergences in orange. A few scattered ones "
            "are harmless; a cluster marks a corner that the sampler could not enter.",
            figure(
                arviz_plots.plot_pair,
                4.6,
                var_names=shown,
                marginal=False,
                visuals={
                    "divergence": {"color": style.RED, "alpha": 1},
                    "scatter": {"size": 3, "alpha": 0.25},
                },
            )
            if len(shown) > 1
            else None,
            minor=True,
        ),
    ]
