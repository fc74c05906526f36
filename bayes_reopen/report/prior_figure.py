"""Each parameter's prior against its posterior."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.identifiability import scalar_parameters
from bayes_reopen.report import style
from bayes_reopen.report.charts.chart import Chart, Layer
from bayes_reopen.results.fit import Fit, tree_in
from bayes_reopen.results.record import flattened

_BINS = 24
_RANGE_SHOWN = (0.002, 0.998)  # as quantiles


class _Sample(NamedTuple):
    label: str
    colour: str
    values: Float[np.ndarray, " draw"]


@dataclass(frozen=True)
class _Histograms:
    """Histograms that are each scaled to their peak, on a log axis if all values are positive."""

    title: str
    samples: Sequence[_Sample]

    def draw(self, ax: Axes) -> None:
        """Draw each histogram over the one before."""
        is_positive = all(sample.values.min() > 0 for sample in self.samples)
        for label, colour, values in self.samples:
            if is_positive:
                values = np.log10(values)
            heights, edges = np.histogram(values, _BINS, tuple(np.quantile(values, _RANGE_SHOWN)))
            ax.stairs(
                heights / heights.max(),
                edges,
                fill=True,
                color=style.themed(colour),
                alpha=0.55,
                label=style.literal(label),
            )
        if is_positive:
            ticks = _round_values(*ax.get_xlim())
            ax.set_xticks(np.log10(ticks), [style.compact(tick) for tick in ticks])
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.set_yticks([])
        ax.spines["left"].set_visible(False)

    def overlay(self, layers: Sequence[Layer]) -> Self:
        """Show the posteriors alone, since the fits' priors may differ."""
        # A panel's last sample is its posterior.
        posteriors = [
            _Sample(layer.name, layer.colour, layer.panel.samples[-1].values) for layer in layers
        ]
        return dataclasses.replace(self, samples=posteriors)


def _round_values(low: float, high: float) -> list[float]:
    """Return three round numbers that are spread over an axis, given the log10 of its ends."""
    # The shorter the axis, the more digits it takes to tell them apart.
    if high - low > 1.5:
        digits = 1
    elif high - low > 0.15:
        digits = 2
    else:
        digits = 3
    values = 10 ** np.linspace(low, high, 7)[1::2]  # the middle of each third of the axis
    return sorted({float(f"{value:.{digits}g}") for value in values})


def prior_and_posterior(fit: Fit) -> Chart | None:
    """Return a panel for each scalar parameter, unless the fit has no priors."""
    tree = tree_in(fit)
    if "prior" not in tree.children:
        return None
    about = about_of(fit)
    panels = []
    for name in scalar_parameters(fit):
        prior = _Sample("Prior", style.GREY, flattened(tree["prior"][name]))
        posterior = _Sample("Posterior", style.BLUE, flattened(tree["posterior"][name]))
        panels.append(_Histograms(about.label(name), [prior, posterior]))
    if not panels:
        return None
    return Chart(panels, columns=3 if len(panels) <= 6 else 4, height=1.8, title_size=9.5)
