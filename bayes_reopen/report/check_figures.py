"""The figures of a fit's checks, and of its Sobol indices."""

from functools import partial

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import FuncFormatter

from bayes_reopen._intervals import DEFAULT_LEVEL, band_keys, percent
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.suite import Checks
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Drawing
from bayes_reopen.report.charts.curves import Curve, band_of
from bayes_reopen.report.family_figures import heat_map
from bayes_reopen.results.fit import draws_in

_RANK_GRID = np.linspace(0, 1, 51)
_BAND_SIMULATIONS = 1000


def quick_checks(checks: Checks) -> Chart:
    """Return the priors' predictions and, if there is a policy, the effect of moving its date."""
    draws = draws_in(checks.fit)
    level = checks.fit.interval
    title = f"{about_of(checks.fit).label(draws.model.main.series)}, as the priors predict"
    panels = [Drawing(title, partial(_prior_predictive, checks.prior_predictive, level))]
    if not checks.date_sensitivity.empty:
        title = design_of(draws.window).label
        panels.append(Drawing(title, partial(_moved_dates, checks.date_sensitivity, level)))
    return Chart(panels)


def _prior_predictive(table: pd.DataFrame, level: float, ax: Axes) -> None:
    label = f"Prior median, with 50% and {percent(level)} intervals"
    outer = band_of(table, band_keys(level))
    Curve(table.index, outer, style.GREY, label, inner=band_of(table, band_keys(0.5))).draw(ax)
    style.dots(ax, table.index, table["reported"])
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(FuncFormatter(style.compact))
    style.date_axis(ax)


def _moved_dates(table: pd.DataFrame, level: float, ax: Axes) -> None:
    band = band_of(table, band_keys(level))
    style.band(ax, table.index, band, style.ORANGE, marker="o", markersize=3)
    style.reference_line(ax, 0)
    style.event_line(ax, 0)
    ax.set_xlabel("Days by which the date is moved")


def rank_ecdfs(checks: Checks) -> Chart | None:
    """Return the ECDF of each quantity's ranks less the uniform one, if calibration was run."""
    ranks = checks.ranks
    if ranks.empty:
        return None
    low, high = _simultaneous_band(len(ranks))

    def draw(values: np.ndarray, ax: Axes) -> None:
        style.shade(ax, _RANK_GRID, low, high, style.GREY)
        ecdf = (values[:, None] <= _RANK_GRID).mean(axis=0)
        style.line(ax, _RANK_GRID, ecdf - _RANK_GRID, style.BLUE)

    panels = [Drawing(str(name), partial(draw, ranks[name].to_numpy())) for name in ranks]
    caption = "ECDF of the true value's rank in its posterior, minus the uniform ECDF"
    return Chart(panels, columns=4, height=1.8, title_size=9, caption=caption)


def _simultaneous_band(n_ranks: int) -> Float[np.ndarray, "2 grid"]:
    """Return a band that holds the whole ECDF of uniform ranks with probability 95%.

    The pointwise level is found by simulation, as in Säilynoja et al. (2022).
    """
    uniform = np.random.default_rng(0).uniform(size=(_BAND_SIMULATIONS, n_ranks, 1))
    counts = (uniform <= _RANK_GRID).sum(axis=1)
    binomial = scipy.stats.binom(n_ranks, _RANK_GRID)
    tail_probabilities = np.minimum(binomial.cdf(counts), binomial.sf(counts - 1))
    # Only 5% of the simulations have a tail probability below this anywhere on the grid.
    pointwise = np.quantile(tail_probabilities.min(axis=1), 0.05)
    return binomial.ppf([[pointwise], [1 - pointwise]]) / n_ranks - _RANK_GRID


def sobol_heading(result: xr.Dataset) -> str:
    """Return what the Sobol indices are of."""
    level = percent(result.attrs.get("interval", DEFAULT_LEVEL))
    return f"{result.attrs['outcome']}: share of variance, with {level} intervals"


def sobol_bars(result: xr.Dataset) -> Chart:
    """Return each parameter's first-order and total index."""
    names = result["parameter"].to_numpy()

    def draw(ax: Axes) -> None:
        bars = (
            ("first_order", "First order", -0.2, style.SKY),
            ("total", "Total", 0.2, style.BLUE),
        )
        for index, label, offset, colour in bars:
            low, estimate, _ = result[index].to_numpy()
            ax.barh(
                np.arange(len(names)) + offset,
                estimate,
                height=0.38,
                xerr=estimate - low,
                color=style.themed(colour),
                label=label,
                error_kw={"linewidth": 1, "ecolor": style.themed(style.INK)},
            )
        ax.set_yticks(range(len(names)), [style.literal(name) for name in names])
        ax.invert_yaxis()

    panel = Drawing(sobol_heading(result), draw, has_named_rows=True)
    return Chart([panel], height=1.4 + 0.28 * len(names))


def sweeps(result: xr.Dataset) -> Chart:
    """Return a heat map of the outcome for each pair of parameters."""

    def draw(cells: xr.DataArray, ax: Axes) -> None:
        heat_map(ax, cells.to_numpy(), Normalize(), "viridis")
        for axis, which in ((ax.yaxis, "first"), (ax.xaxis, "second")):
            parameter = cells[which].item()
            values = cells[f"{which}_factor"] * result["centre"].sel(parameter=parameter).item()
            ticks = [0, len(values) // 2, len(values) - 1]
            axis.set_ticks(ticks, [style.compact(value) for value in values.to_numpy()[ticks]])
            axis.set_label_text(style.literal(parameter), fontsize=style.font_size(9))

    panels = [Drawing(result.attrs["outcome"], partial(draw, cells)) for cells in result["sweep"]]
    return Chart(panels, columns=3, height=2.6, title_size=9)
