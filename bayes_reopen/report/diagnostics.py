"""ArviZ's diagnostics of the sampler, each with a line on how to read it."""

from itertools import pairwise

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.stats import rankdata

from bayes_reopen.report import style
from bayes_reopen.report.fit_figures import informed_parameters
from bayes_reopen.report.html import Block
from bayes_reopen.sampling.convergence import measure
from bayes_reopen.sampling.record import variable
from bayes_reopen.sampling.result import Fit, tree_in

_PLOTTED, _MOST_POINTS = 4, 1000


def diagnostic_blocks(fit: Fit) -> list[Block]:
    summary, tree = fit.summary, tree_in(fit)
    chains = {
        name: tree["posterior"][variable(name)].to_numpy()
        for name in dict.fromkeys([*summary["derived"], *informed_parameters(fit)])
        if summary["estimates"][name]["q05"] != summary["estimates"][name]["q95"]
    }
    values = np.array(list(chains.values()))
    rhat, bulk, tail = measure(values)
    columns = {
        "R-hat": [f"{value:.3f}" for value in rhat],
        "Bulk ESS": bulk.astype(int),
        "Tail ESS": tail.astype(int),
        "Monte Carlo error of the mean": array_stats.mcse(values),
    }
    table = pd.DataFrame(columns, list(chains))
    slowest = table["Bulk ESS"].filter(informed_parameters(fit)).sort_values().index
    shown = {k: chains[k] for k in list(dict.fromkeys([table.index[0], *slowest]))[:_PLOTTED]}
    diverging, energy = (tree["sample_stats"][k].to_numpy() for k in ("diverging", "energy"))
    return [
        Block(
            "Did the sampler work?",
            "R-hat compares the chains, and should be at most 1.01. ESS is the number of "
            "independent draws that they are worth, and should be at least 400. The verdict at the "
            "top also covers every day of every curve.",
            table=table,
        ),
        Block(
            "Trace and rank",
            "The answer and the slowest parameters. Above, the chains should overlap like static, "
            "and ticks along the bottom are divergences. Below is each chain's departure from an "
            "even share of the ranks: one that arches out of the band explored a different region.",
            _traces(shown, diverging, table["Bulk ESS"]),
            minor=True,
        ),
        Block(
            "Energy and pairs",
            "The two energies should be about as wide, with each chain's BFMI above 0.3, or the "
            "tails are under-explored. In the pairs, divergences are orange: a cluster of them "
            "marks a corner that the sampler could not enter.",
            _energy_and_pairs(energy, shown, diverging),
            minor=True,
        ),
    ]


def _traces(shown: dict[str, np.ndarray], diverging: np.ndarray, ess: pd.Series) -> Figure:
    figure, axes = style.panels(2 * len(shown), len(shown), 1.9)
    grid, draws = np.linspace(0, 1, 51), np.arange(diverging.shape[1])
    some = slice(None, None, -(-len(draws) // _MOST_POINTS))
    for (name, chains), trace, rank in zip(shown.items(), axes, axes[len(shown) :], strict=False):
        shares = rankdata(chains).reshape(chains.shape) / chains.size
        for ax in (trace, rank):
            ax.set_prop_cycle(color=style.LINES)
            ax.locator_params(nbins=3)
        trace.plot(draws[some], chains.T[some], linewidth=0.4, alpha=0.8)
        marked = np.flatnonzero(diverging.any(0))
        trace.plot(marked, 0 * marked, "|", color=style.INK, transform=trace.get_xaxis_transform())
        trace.yaxis.set_major_formatter(style.compact)
        style.title(trace, name, 9)
        band = 3 * np.sqrt(grid * (1 - grid) * (len(chains) - 1) / min(ess[name] + 1, chains.size))
        rank.fill_between(grid, -band, band, color=style.GREY, alpha=0.2, linewidth=0)
        rank.plot(grid, (shares[..., None] <= grid).mean(1).T - grid[:, None], linewidth=1)
    return figure


def _energy_and_pairs(
    energy: np.ndarray, shown: dict[str, np.ndarray], diverging: np.ndarray
) -> Figure:
    pairs = list(pairwise(shown))
    figure, (first, *axes) = style.panels(1 + len(pairs), 4, 2.5)
    kinds = {"Marginal": energy - energy.mean(), "Transition": np.diff(energy)}
    for (label, values), colour in zip(kinds.items(), (style.GREY, style.BLUE), strict=True):
        first.stairs(
            *np.histogram(values, 25, density=True), fill=True, color=colour, alpha=0.5, label=label
        )
    first.set_yticks([])
    first.margins(y=0.35)
    style.title(first, f"Least BFMI {(np.diff(energy).var(1) / energy.var(1)).min():.2f}", 9)
    style.legend(first, loc="upper left")
    for (across, up), ax in zip(pairs, axes, strict=True):
        x, y, marked = shown[across].ravel(), shown[up].ravel(), diverging.ravel()
        ax.plot(x, y, ".", color=style.BLUE, markersize=2, alpha=0.25)
        ax.plot(x[marked], y[marked], ".", color=style.RED, markersize=4)
        for axis, name in ((ax.xaxis, across), (ax.yaxis, up)):
            axis.set_label_text(style.literal(name), fontsize=9)
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter(style.compact)
    return figure
