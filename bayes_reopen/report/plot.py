"""One function for the figure of any result."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_reopen._arguments import require, require_list
from bayes_reopen._words import counted
from bayes_reopen.answers.labels import with_baseline
from bayes_reopen.checks.published import METHOD_NAMES
from bayes_reopen.errors import InputError
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, overlaid
from bayes_reopen.report.charts.layout import draw_into, figure_of
from bayes_reopen.report.fonts import apply_fallback_fonts
from bayes_reopen.report.paper_figure import paper_chart
from bayes_reopen.report.views import views_of
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit

_NARROWEST = 2.0  # inches
_WIDEST = 50.0

PanelKey = int | str


def plot(
    result: Any,
    view: str | None = None,
    *,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
    panel: PanelKey | Sequence[PanelKey] | None = None,
    width: float | None = None,
) -> Figure:
    """Draw a result, or several over one another, with Matplotlib.

    Fonts, colours, line widths and the figure's width follow any rcParams that you have changed.

    Args:
        result: A fit, or any result that was made from one. A list of results is overlaid, and a
            dict also gives them their names in the legend.
        view: Which of the result's figures to draw; by default, its first. A fit has "predictive",
            "answer", "rates", "residuals", "priors" and others, which docs/figures.md lists. The
            view "paper" sets fits by different methods beside the paper's published values.
        ax: Axes to draw into, in place of a new figure. Each gets one panel, from the first on.
        panel: Which of the view's panels to draw, each by its position or by part of its title.
        width: A new figure's width in inches. A narrow figure has fewer columns of panels.

    Returns:
        The figure. A new one is not shown, and pyplot does not know of it.

    Example:
        >>> later = {f"{days} days": br.counterfactual(fit, delay=days) for days in (14, 28)}
        >>> br.plot(later, panel="per day", width=3.5).savefig("delays.pdf")
    """
    require("plot", "view", view, str | None, "a view's name")
    require("plot", "width", width, Real | None, "a number of inches")
    panels = [panel] if isinstance(panel, int | str) else panel
    if panels is not None:
        require_list("plot", "panel", panels, int | str, "a position or a title, or a list of them")
    if ax is not None and width is not None:
        raise InputError("`width` is for a new figure. Leave out either `width` or `ax`.")
    if isinstance(result, list | tuple | dict):
        chart = _chart_of_several(result, view, panels)
    else:
        chart = _chart(result, view, panels)
    if ax is not None:
        return _into_axes(chart, list(np.ravel(np.asarray(ax, object))), is_chosen=bool(panels))

    if width is None:
        width = style.preferred("figure.figsize", [style.WIDTH])[0]
    if not _NARROWEST <= width <= _WIDEST:
        raise InputError(f"`width` is {width:g}. Give {_NARROWEST:g} to {_WIDEST:g} inches.")
    return figure_of(chart, width)


def _chart(result: object, view: str | None, panels: Sequence[PanelKey] | None) -> Chart:
    views = views_of(result)
    if view is None:
        view = next(iter(views))
    if view not in views:
        raise InputError(
            f"There is no view {view!r} of this result. Choose from {', '.join(views)}."
        )
    chart = views[view](result)
    if chart is None:
        raise InputError(f"This result has nothing to show in the view {view!r}. Choose another.")
    return chart.only(panels) if panels else chart


def _chart_of_several(
    results: Sequence[Any] | Mapping[str, Any], view: str | None, panels: Sequence[PanelKey] | None
) -> Chart:
    if view == "paper":
        chart = paper_chart(results)
        return chart.only(panels) if panels else chart
    if not results:
        raise InputError("There are no results to plot. Give at least one.")
    named = results if isinstance(results, Mapping) else _named(results)
    return overlaid({str(name): _chart(result, view, panels) for name, result in named.items()})


def _named(results: Sequence[Any]) -> dict[str, Any]:
    """Name each result by the first thing that tells them all apart."""
    descriptions = [_descriptions(result) for result in results]
    for names in zip(*descriptions, strict=False):
        if len(set(names)) == len(results):
            return dict(zip(names, results, strict=True))
    raise InputError(
        "These results have the same method, model and region, so a legend could not tell them "
        "apart. Give a dict with a name for each."
    )


def _descriptions(result: Any) -> list[str]:
    """Return a counterfactual's scenario, and then the region, model and method of its fit."""
    views_of(result)  # which refuses anything that is not a result
    fit = result if isinstance(result, Fit) else getattr(result, "fit", None)
    if fit is None:
        raise InputError("These results have no names. Give a dict with a name for each.")
    summary = fit.summary
    method = METHOD_NAMES.get(summary["method"], summary["method"])
    names = [summary["region"], summary["model"], method]
    if isinstance(result, Counterfactual):
        scenario = result.label[0].upper() + result.label[1:]
        names = [scenario, with_baseline(scenario, result.baseline), *names]
    return names


def _into_axes(chart: Chart, axes: list[Any], is_chosen: bool) -> Figure:
    if not axes or not all(isinstance(ax, Axes) for ax in axes):
        raise InputError("`ax` must be Matplotlib axes, or a list or array of them.")
    n_panels = len(chart.panels)
    if len(axes) > n_panels or (is_chosen and len(axes) < n_panels):
        raise InputError(
            f"`ax` has {len(axes)} axes for {counted(n_panels, 'panel')}. Give one for each panel."
        )
    draw_into(chart.only(range(len(axes))), axes)
    figure = axes[0].get_figure(root=True)
    apply_fallback_fonts(figure)
    return figure
