"""The sections that only the report on a panel of regions has."""

import pandas as pd

from bayes_reopen._intervals import band_keys, percent
from bayes_reopen._words import in_words, number
from bayes_reopen.answers import exhibits
from bayes_reopen.answers.phrases import with_minus_signs
from bayes_reopen.report import region_figures, views
from bayes_reopen.report.html import Block
from bayes_reopen.report.tables import band_table
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in


def shown_and_folded(fit: Fit) -> tuple[list[Block], list[Block]]:
    """Return the sections that follow the verdict, and those that are folded away."""
    level = percent(fit.interval)
    fit_to_data = Block(
        "Fit to the data",
        f"All regions together, as weekly means. The band is the {level} interval of the expected "
        "reports, without noise.",
        chart=region_figures.totals_against_data(fit),
        name="totals",
    )
    result = exhibits.panel_without_policies(fit)
    if result is None:
        return [fit_to_data], [_each_region(fit, None)]
    text = f"All regions together. The lines are medians, and the bands are {level} intervals."
    answer = Block(text=text, chart=views.panel_answer_chart(result), name="answer")
    folded = [
        *reported_blocks(fit),
        _pooled(fit),
        *_event_study(fit),
        *_by_region(fit),
        _each_region(fit, result),
    ]
    return [answer, fit_to_data], folded


def _each_region(fit: Fit, result: Counterfactual | None) -> Block:
    window = draws_in(fit).window
    text = f"Reports per day, and the model's median with its {percent(fit.interval)} band."
    if result:
        text += " The grey lines are the dates of the region's own policies."
    return Block(
        f"Each region's {window.called(window.main)}",
        text,
        chart=region_figures.regions_against_data(fit, result),
        name="answer-by-region" if result else "predictive",
    )


def reported_blocks(fit: Fit) -> list[Block]:
    """Return the section that sets treated against control regions, if the panel has both."""
    chart = views.reported_chart(fit)
    if chart is None:
        return []
    text = (
        "These are the reports themselves, with no model. Groups that move together before the "
        "policy, and part after it, support the estimate."
    )
    return [Block("Treated and control regions, as reported", text, chart=chart, name="reported")]


def _pooled(fit: Fit) -> Block:
    text = (
        f"Medians and {percent(fit.interval)} intervals, averaged over the days and regions in "
        "which a policy was in force. The net change includes how people responded to a different "
        "incidence, and the direct change is at equal incidence."
    )
    return Block("Each policy's pooled effect", text, chart=views.pooled_chart(fit), name="effects")


def _event_study(fit: Fit) -> list[Block]:
    title = "By weeks since the policy (event study)"
    tables = exhibits.event_studies(fit)
    if not tables:
        text = "No policy began within the data, or the refit did not converge."
        return [Block(title, text)]
    text = (
        "Each point is relative to the days that are far from any start of the policy, and comes "
        "from a refit of the Laplace approximation. The grey points precede the policy and should "
        "be near zero. If they are not, the regions that acted already had a different trend."
    )
    table = _stacked(tables, fit.interval, ["Policy", "From week"])
    chart = views.event_study_chart(fit)
    return [Block(title, text, chart=chart, table=table, folded=True, name="event-study")]


def _by_region(fit: Fit) -> list[Block]:
    estimates = exhibits.estimates_by_region(fit)
    if not estimates:
        return []
    text = (
        "Each region's estimate is shrunk towards the pooled effect, the more so where its own "
        f"data say little. The table has medians with {percent(fit.interval)} intervals. Each "
        "change is due to the policy, so a negative one means that the policy prevented events."
    )
    treated = exhibits.treated_regions(fit)
    controls = [region for region in draws_in(fit).window.regions if region not in treated]
    if controls:
        text += f" Regions that never had a policy are left out: {in_words(controls)}."
    titled = {views.region_title(fit, name): table for name, table in estimates.items()}
    full_table = _stacked(titled, fit.interval, ["Estimate", "Region"])
    effects = Block(
        "The effect in each region",
        text,
        chart=views.forest_chart(fit),
        table=_row_for_each_region(fit, estimates),
        full_table=full_table.reset_index().set_index("Region").loc[treated],
        name="effects-by-region",
    )
    blocks = [effects]
    if chart := views.map_chart(fit):
        text = "The regions that had a policy. Distant ones are drawn at the edge."
        blocks.append(Block("The effects on a map", text, chart=chart, name="map"))
    return blocks


def _row_for_each_region(fit: Fit, estimates: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the leading estimate and the change in events, as text with their intervals."""

    def cell(estimate: pd.Series) -> str:
        low, median, high = (number(estimate[key]) for key in band_keys(fit.interval))
        return with_minus_signs(f"{median} ({low} to {high})")

    averted = f"{draws_in(fit).model.outcome}_averted"
    leading_name = next(iter(views.region_titles(fit)))
    names = [leading_name, averted, f"{averted}_pct"]
    columns = {
        views.region_title(fit, name): estimates[name].apply(cell, axis=1)
        for name in names
        if name in estimates
    }
    return pd.DataFrame(columns).rename_axis("Region")


def _stacked(tables: dict[str, pd.DataFrame], level: float, headings: list[str]) -> pd.DataFrame:
    """Return one table whose rows are named by the tables' keys, with their own names beside."""
    stacked = pd.concat(tables, names=headings)
    _, heading_of_rows = headings
    return band_table(stacked, level).reset_index(heading_of_rows)
