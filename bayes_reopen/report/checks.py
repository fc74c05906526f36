"""The checks of a fit and its Sobol indices, in words and in figures."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.suite import Checks
from bayes_reopen.report import style
from bayes_reopen.report.scenario_figures import heat_map
from bayes_reopen.results.fit import draws_in


def quick_checks(checks: Checks) -> Figure:
    dates, prior = checks.date_sensitivity, checks.prior_predictive
    model = draws_in(checks.fit).model
    figure, axes = style.panels(1 if dates.empty else 2)
    ax = axes[0]
    style.band(
        ax,
        prior.index,
        prior[["q05", "q50", "q95"]].T.to_numpy(),
        style.GREY,
        "Prior: median, 50% and 90%",
    )
    ax.fill_between(
        prior.index, prior["q25"], prior["q75"], color=style.GREY, alpha=0.25, linewidth=0
    )
    style.dots(ax, prior.index, prior["reported"])
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(style.compact))
    style.title(ax, f"{about_of(checks.fit).label(model.main.series)}, as the priors expect")
    style.date_axis(ax)
    style.legend(ax, loc="lower right")
    for ax in axes[1:]:
        style.band(
            ax,
            dates.index,
            dates[["q05", "q50", "q95"]].T.to_numpy(),
            style.ORANGE,
            marker="o",
            markersize=3,
        )
        ax.axhline(0, color=style.INK, linewidth=0.8)
        ax.axvline(0, color=style.GREY, linestyle="--", linewidth=1)
        ax.set_xlabel("Days by which the date is moved")
        style.title(ax, design_of(draws_in(checks.fit).window).label)
    return figure


def rank_ecdfs(ranks: pd.DataFrame) -> Figure:
    """The ranks' ECDF less the uniform one, in a joint 95% band (Säilynoja et al., 2022)."""
    count, grid = len(ranks), np.linspace(0, 1, 51)
    uniform = (np.random.default_rng(0).uniform(size=(1000, count, 1)) <= grid).sum(1)
    tails = np.minimum(
        scipy.stats.binom.cdf(uniform, count, grid), scipy.stats.binom.sf(uniform - 1, count, grid)
    )
    level = np.quantile(tails.min(1), 0.05)
    low, high = (scipy.stats.binom.ppf(q, count, grid) / count - grid for q in (level, 1 - level))
    figure, axes = style.panels(ranks.shape[1], columns=4, height=1.8)
    for name, ax in zip(ranks, axes, strict=True):
        ax.fill_between(grid, low, high, color=style.GREY, alpha=0.25, linewidth=0)
        ax.plot(grid, (ranks[name].to_numpy()[:, None] <= grid).mean(0) - grid, color=style.BLUE)
        style.title(ax, str(name), 9)
    figure.supxlabel("Rank of the truth in its posterior", fontsize=10)
    figure.supylabel("ECDF less uniform", fontsize=10)
    return figure


def sobol_bars(result: xr.Dataset) -> Figure:
    names = result["parameter"].to_numpy()
    figure, (ax,) = style.panels(1, height=1.2 + 0.28 * len(names))
    for name, offset, colour in (("first_order", -0.2, style.SKY), ("total", 0.2, style.BLUE)):
        low, estimate, _ = result[name].to_numpy()
        label = name.replace("_", " ").capitalize()
        ax.barh(
            np.arange(len(names)) + offset,
            estimate,
            0.38,
            xerr=estimate - low,
            color=colour,
            label=label,
            error_kw={"linewidth": 1},
        )
    ax.set_yticks(range(len(names)), [style.literal(name) for name in names])
    ax.invert_yaxis()
    style.title(ax, f"{result.attrs['outcome']}: share of variance, with 90% intervals")
    style.legend(ax, loc="lower right")
    return figure


def sweeps(result: xr.Dataset) -> Figure:
    sweep = result["sweep"]
    figure, axes = style.panels(sweep.sizes["pair"], columns=3, height=2.5)
    ticks = [0, sweep.sizes["first_factor"] // 2, sweep.sizes["first_factor"] - 1]
    for cells, ax in zip(sweep, axes, strict=True):
        heat_map(ax, cells.to_numpy(), Normalize(), "viridis")
        for axis, which in ((ax.yaxis, "first"), (ax.xaxis, "second")):
            values = (
                cells[f"{which}_factor"][ticks]
                * result["centre"].sel(parameter=cells[which].item()).item()
            )
            axis.set_ticks(ticks, [style.compact(value) for value in values.to_numpy()])
            axis.set_label_text(style.literal(cells[which].item()), fontsize=9)
    figure.suptitle(result.attrs["outcome"], fontsize=10.5)
    return figure
