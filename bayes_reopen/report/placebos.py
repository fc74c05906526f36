"""Placebo tests in words and in a figure."""

import pandas as pd
from matplotlib.figure import Figure

from bayes_reopen._words import counted
from bayes_reopen.checks.placebos import BEFORE, BY_RULE, PERMUTED, Placebos
from bayes_reopen.modelling.about import Estimate
from bayes_reopen.report import style
from bayes_reopen.report.designs import design_of
from bayes_reopen.report.sentences import signed
from bayes_reopen.results.fit import draws_in
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

_CHANCE = 0.1
_SIZES = (-1000, -300, -100, -30, 0, 30, 60, 100)


def placebo_answer(name: str, real: Estimate, table: pd.DataFrame) -> str:
    run = table.dropna(subset="q50")
    before, rest = run[run["kind"] == BEFORE], run[~run["kind"].isin([BEFORE, *BY_RULE])]
    is_share = name == ATTRIBUTABLE
    sentences = [f"The real effect is {signed(real, 0, '%') if is_share else signed(real, 3)}."]
    if len(rest):
        # A share has a ceiling and no floor, so only placebos on the same side can be compared.
        sizes = rest["q50"] * (1 if real["q50"] >= 0 else -1) if is_share else rest["q50"].abs()
        larger = int((sizes >= abs(real["q50"])).sum())
        stands_out = (larger + 1) / (len(rest) + 1) <= _CHANCE / (2 if is_share else 1)
        reading = (
            "stands out"
            if stands_out
            else "does not stand out"
            if larger
            else "leads them, but they are too few to tell"
        )
        sentences += [
            f"Of {counted(len(rest), 'placebo')}, {larger} gave one as large, so it {reading}.",
            f"Their 90% intervals excluded zero in {rest['excludes_zero'].sum()}, where about "
            f"{_CHANCE * len(rest):.0f} would by chance.",
        ]
    for kind, rule in BY_RULE.items():
        if len(rows := run[run["kind"] == kind]):
            lean = f"{rows['q50'].median():+z.0f}%" if is_share else f"{rows['q50'].mean():+z.3f}"
            sentences.append(
                f"A policy that does nothing but starts {rule} gets {lean.replace('-', '−')}, and "
                f"excludes zero in {rows['excludes_zero'].sum()} of {len(rows)}."
            )
    if len(before):
        sentences.append(
            "There is an effect before the policy began, so the regions that acted were already on "
            "another course."
            if before["excludes_zero"].any()
            else "No effect shows before the policy began."
        )
    if failed := len(table) - len(run):
        sentences.append(
            f"{failed} more could not be run or failed their checks, and do not count."
        )
    return " ".join(sentences)


def in_standard_words(table: pd.DataFrame) -> pd.DataFrame:
    """The table to show. placebo.json keeps release 0.2's words for a permutation."""
    return table.assign(
        kind=table["kind"].replace(PERMUTED, "dates permuted among the regions"),
        label=table["label"].replace(r"^deal (?=\d+$)", "permutation ", regex=True),
    )


def placebo_figure(result: Placebos) -> Figure:
    run = in_standard_words(result.table).dropna(subset="q50")
    kinds = dict(list(run.groupby("kind", sort=False)))
    height = 1.2 + 0.17 * max(len(rows) for rows in kinds.values())
    figure, axes = style.panels(len(kinds), height=min(height, 12))
    for (kind, rows), ax in zip(kinds.items(), axes, strict=True):
        real = pd.DataFrame([result.real], ["The real policy"])
        table = pd.concat([real, rows.set_index("label")]).sort_values("q50", ascending=False)
        colours = [style.RED if label == real.index[0] else style.GREY for label in table.index]
        style.intervals(ax, table, colours, size=8)
        ax.axvline(result.real["q50"], color=style.RED, linewidth=0.8, linestyle="--")
        style.title(ax, str(kind).capitalize())
        if result.estimate == ATTRIBUTABLE:
            ax.set_xscale("symlog", linthresh=100, linscale=1.5)
            ax.set_xticks(_SIZES, [f"{size:g}".replace("-", "−") for size in _SIZES], fontsize=8)
            ax.set_xlim(max(min(table["q05"].min(), -30) * 1.2, -3000), 105)
        ax.set_xlabel(design_of(draws_in(result.fit).window).label)
    return figure
