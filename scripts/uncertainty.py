"""Our runs of the papers' own uncertainty, beside what they published and beside the posterior.

It reads the fits of inference/uncertainty.toml and of the three papers' studies, under out/.
"""

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen.answers.labels import about_of
from bayes_reopen.checks.published import METHOD_NAMES, PUBLISHED, beside_published, by_name
from bayes_reopen.report import style
from scripts import studies
from scripts.publish import publish, save_figure, table

PAGE = "results/uncertainty.md"
STUDY = "uncertainty"
REGIONS = {"qsir": "Arizona", "sirsdl": "IL-Cook", "new-york": "New York"}
STATES = ("Arizona", "Florida")
BOOTSTRAP = METHOD_NAMES["bootstrap"]
POSTERIOR = "Posterior"
AVERTED = "cases_averted_vs_observed_pct"


def cell(low: float, value: float, high: float) -> str:
    """Write a value to three figures, with any interval."""

    def figures(number: float) -> str:
        if abs(number) >= 100:
            return f"{number:,.0f}"
        return np.format_float_positional(float(f"{number:.3g}"), 4, trim="-")

    if np.isnan(low):
        return figures(value)
    return f"{figures(value)} ({figures(low)} to {figures(high)})"


def cells(comparison: pd.DataFrame) -> pd.DataFrame:
    """Turn `beside_published`'s rows into text, with a column for each source."""
    text = comparison.apply(lambda row: cell(*row), axis=1).unstack("source")
    return text.loc[comparison.index.unique("estimate"), comparison.index.unique("source")]


def every_method(model: str, region: str) -> None:
    """Publish one region's figure and table, with all four methods."""
    fits = [
        studies.fit(STUDY if model == "sirsdl" else model, f"{model}-point", region),
        studies.fit(STUDY, f"{model}-bootstrap", region),
        studies.fit(model, model, region),
        studies.fit(STUDY, f"{model}-svi", region),
    ]
    save_figure(br.plot(fits, "paper"), f"{model}-methods")
    named = by_name(fits)
    comparison = beside_published(named)
    text = cells(comparison).rename(index=about_of(fits[0]).label)
    failed = [f"{name} did not converge." for name, fit in named.items() if not fit.converged]
    rows = table(text.reset_index(names="Estimate"))
    publish(PAGE, f"methods-{model}", rows, widths_and_overlaps(comparison), *failed)


def refits(fit: br.Fit) -> dict[str, str]:
    """Return the columns that say how a bootstrap went."""
    diagnostics = fit.summary["diagnostics"]
    count = diagnostics["draws"]
    return {
        "Noise, %": ", ".join(f"{100 * size:.0f}" for size in diagnostics["noise"].values()),
        "Settled": f"{count - diagnostics['unsettled_refits']} of {count}",
    }


def qsir_states() -> None:
    """Publish the counterparts of Figures S6 and S7."""
    figure, axes = style.panels(3 * len(STATES), 3, 2.2)
    rows = []
    for place, state in enumerate(STATES):
        fits = {
            BOOTSTRAP: studies.fit(STUDY, "qsir-bootstrap", state),
            POSTERIOR: studies.fit("qsir", "qsir", state),
        }
        best = studies.fit("qsir", "qsir-point", state)
        strength_axis, *rate_axes = axes[3 * place : 3 * place + 3]
        for (name, fit), colour in zip(fits.items(), (style.ORANGE, style.BLUE), strict=True):
            strength = fit.posterior["quarantine_strength"]
            quantiles = strength.quantile([0.05, 0.5, 0.95], ["chain", "draw"]).to_numpy()
            style.band(strength_axis, strength["date"].to_numpy(), quantiles, colour, name)
            for ax, values in zip(rate_axes, qsir_rates(fit).values(), strict=True):
                counts, edges = np.histogram(values, 30)
                ax.stairs(counts / counts.max(), edges, fill=True, alpha=0.5, color=colour)
        strength = best.posterior["quarantine_strength"].isel(chain=0, draw=0)
        strength_axis.plot(strength["date"], strength, color=style.INK, lw=0.7, label="Best fit")
        style.title(strength_axis, f"{state}: Q(t)", 9)
        style.date_axis(strength_axis)
        for ax, (name, values) in zip(rate_axes, qsir_rates(best).items(), strict=True):
            ax.axvline(values[0], color=style.INK, lw=0.7)
            ax.set_yticks([])
            style.title(ax, name, 9)

        row = {"State": state} | refits(fits[BOOTSTRAP])
        for name, values in qsir_rates(fits[BOOTSTRAP]).items():
            row[f"{name}, best fit"] = cell(np.nan, qsir_rates(best)[name][0], np.nan)
            row[f"{name}, refits"] = cell(*np.quantile(values, [0.05, 0.5, 0.95]))
        averted = beside_published(fits).loc[AVERTED].round()
        row |= {f"Averted, %: {source}": cell(*ends) for source, ends in averted.iterrows()}
        rows.append(row)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save_figure(figure, "qsir-refits")
    publish(PAGE, "figures-s6-s7", table(rows))


def qsir_rates(fit: br.Fit) -> dict[str, np.ndarray]:
    """Return the draws of the two rates that the paper's histograms show."""
    draws = fit.posterior
    rates = {
        "β": draws["contact_rate"],
        "γ + δ": draws["recovery_rate"] + draws["quarantine_exit_rate"],
    }
    return {name: values.to_numpy().ravel() for name, values in rates.items()}


def widths_and_overlaps(comparison: pd.DataFrame) -> str:
    """Say how our bootstrap's intervals compare with the published ones."""
    published = comparison.xs(PUBLISHED, level="source").dropna()
    ours = comparison.xs(BOOTSTRAP, level="source").loc[published.index]
    low = ours["low"].fillna(ours["value"])
    high = ours["high"].fillna(ours["value"])
    overlaps = (low <= published["high"]) & (published["low"] <= high)
    ratios = (high - low) / (published["high"] - published["low"])
    return (
        f"Our run of the bootstrap overlaps {overlaps.sum()} of the {len(overlaps)} published "
        f"intervals, and the median ratio of its width to theirs is {ratios.median():.1f}."
    )


def main() -> None:
    """Publish the tables that compare the methods' uncertainty."""
    for model, region in REGIONS.items():
        every_method(model, region)
    qsir_states()


if __name__ == "__main__":
    main()
