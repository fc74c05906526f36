"""The pages that answer one question to a fit, and the files that go with each.

In every function, `figures` is "pdf" or "svg" to have each figure as a file too.
"""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from bayes_reopen._files import csv_text, slug
from bayes_reopen._intervals import band_keys, percent
from bayes_reopen._words import about, number, people, spoken
from bayes_reopen.checks.calibration import calibration_summary
from bayes_reopen.checks.placebos import Placebos
from bayes_reopen.checks.suite import Checks
from bayes_reopen.modelling.series import is_count
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.report import check_figures, family_figures, forecast_figures, plan_figures
from bayes_reopen.report.compartment_figures import scenario_compartments
from bayes_reopen.report.html import Block, Files, Link
from bayes_reopen.report.page import page_about
from bayes_reopen.report.placebo_figure import in_standard_words, placebo_chart
from bayes_reopen.report.scenario_figures import two_arms
from bayes_reopen.report.tables import band_headings, band_table, counterfactual_table
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.results.forecast import Forecast
from bayes_reopen.results.plan import Plan, plan_json


def page_files(
    name: str,
    fit: Fit,
    topic: str,
    answer: str,
    blocks: Sequence[Block],
    tables: dict[str, pd.DataFrame],
    figures: str | None = None,
    folded: Sequence[Block] = (),
) -> Files:
    """Return the page `name`, and its `tables` as CSV files whose names end with their keys."""
    files = {f"{name}{suffix}.csv": csv_text(table).encode() for suffix, table in tables.items()}
    page = page_about(
        fit, topic, answer, blocks, folded, links=[Link(path, path) for path in files]
    )
    if figures:
        files |= page.attach_figures(name, figures)
    return {f"{name}.html": page.render().encode(), **files}


def counterfactual_files(result: Counterfactual, name: str, figures: str | None = None) -> Files:
    """Return a counterfactual's page, estimates and curves, in files that are named after it."""
    fit = result.fit
    arms = Block(
        text=f"Medians, with bands that contain {percent(fit.interval)} of simulations.",
        chart=two_arms(result),
        table=counterfactual_table(result),
        name="arms",
    )
    text = "The number of people in each of the model's compartments."
    compartments = Block("Compartments", text, chart=scenario_compartments(result))
    stem = "counterfactual-" + slug(name.replace("%", " pct").replace("_", " "))
    tables = {"": result.estimates.reset_index(), "-curves": result.table}
    return page_files(
        stem, fit, "counterfactual", result.answer, [arms], tables, figures, folded=[compartments]
    )


def scenario_files(fit: Fit, families: dict[str, xr.Dataset], figures: str | None = None) -> Files:
    """Return the page of some families of scenarios, and a table of each."""
    blocks = [_family_block(name, family) for name, family in families.items()]
    tables = {f"-{name}": family.to_dataframe().reset_index() for name, family in families.items()}
    answer = "These are the model's standard scenarios, simulated from the fit."
    return page_files("scenarios", fit, "scenarios", answer, blocks, tables, figures)


def _family_block(name: str, family: xr.Dataset) -> Block:
    title = family.attrs["title"]
    if family.attrs["kind"] != "lines":  # a grid over two settings
        text = "Each cell summarises the simulations of one scenario."
        return Block(title, text, chart=family_figures.heat_maps(family), name=name)
    level = family_figures.level_of(family)
    series = next(iter(family.data_vars))
    last_totals = family[series].isel(date=-1).to_series().unstack("quantile", sort=False)
    text = (
        f"Medians with {percent(level)} bands. The table has the total {series} on "
        f"{spoken(family['date'].to_index()[-1])}."
    )
    table = band_table(last_totals, level).rename_axis(None)
    return Block(title, text, chart=family_figures.lines(family), table=table, name=name)


def placebo_files(result: Placebos, figures: str | None = None) -> Files:
    """Return the page and the table of placebo tests."""
    fit = result.fit
    text = (
        "Each row is a refit with a policy that did not happen at that time or place, shown as its "
        f"median and {percent(fit.interval)} interval. A real effect should stand apart from them. "
        "Other regions may have had policies of their own on these dates, which makes that test a "
        "hard one."
    )
    placebos = in_standard_words(result.table).set_index("label").rename_axis(None)
    table = band_table(placebos, fit.interval)
    table.insert(0, "Kind", placebos["kind"])
    table["Excludes zero"] = placebos["excludes_zero"]
    if placebos["not_run"].any():
        table["Why it was not run"] = placebos["not_run"]
    block = Block(text=text, chart=placebo_chart(result), table=table, folded=True, name="placebos")
    tables = {"": result.table}
    return page_files("placebo", fit, "placebo tests", result.answer, [block], tables, figures)


def plan_files(result: Plan, figures: str | None = None) -> Files:
    """Return a plan's page and plan.json."""
    schedule = Block(
        text="Each level holds until the next date. The paths are new simulations, with noise.",
        chart=plan_figures.schedule_chart(result),
        table=result.schedule.round(2).to_frame("Level").rename_axis("From"),
        folded=True,
        name="schedule",
    )
    table = band_table(result.trade_off, result.fit.interval).rename_axis(None)
    table.insert(0, "Open days", result.trade_off["days_open"])
    table["Risk, %"] = 100 * result.trade_off["risk"]
    trade_off = Block(
        "The cost of opening",
        "The same schedule made stricter or looser, and the best single step that was tried.",
        chart=plan_figures.trade_off_chart(result),
        table=table,
        name="trade-off",
    )
    blocks = [schedule, Block("What goes beyond the data", items=result.limits), trade_off]
    files = page_files("plan", result.fit, "plan", result.answer, blocks, {}, figures)
    return files | {"plan.json": plan_json(result)}


def forecast_files(result: Forecast, location: str | None, figures: str | None = None) -> Files:
    """Return a forecast's page, its table, and its quantiles in the hubverse format."""
    window = draws_in(result.fit).window
    text = ""
    by_region = []
    if result.regions is not None:
        text = "All regions together. The forecast allows only for the policies in the fit."
        for series, rows in result.table.groupby("series", sort=False):
            block = Block(
                f"{forecast_figures.heading(window, str(series))}, by region",
                chart=forecast_figures.region_fans(result, str(series)),
                table=_weeks_table(rows.set_index("region"), result.fit.interval),
                folded=True,
                name=f"{series}-by-region",
            )
            by_region.append(block)
    chart = forecast_figures.fan_chart(result)
    blocks = [Block(text=text, chart=chart, table=forecast_table(result), name="fan"), *by_region]
    tables = {"": result.table, "-hubverse": result.hubverse(location)}
    answer = forecast_answer(result)
    return page_files("forecast", result.fit, "forecast", answer, blocks, tables, figures)


def forecast_table(result: Forecast) -> pd.DataFrame:
    """Return the forecast of all regions together, with a row for each series and week."""
    rows = forecast_figures.total_table(result).set_index("series")
    table = _weeks_table(rows, result.fit.interval)
    return table.rename(index=draws_in(result.fit).window.called)


def _weeks_table(rows: pd.DataFrame, level: float) -> pd.DataFrame:
    headings = {"week_ending": "Week ending", **band_headings(level), **band_headings(0.5)}
    return rows[list(headings)].rename(columns=headings).rename_axis(None)


def forecast_answer(result: Forecast) -> str:
    """Give the first series' forecast for the last week."""
    table = forecast_figures.total_table(result)
    series = table["series"].iloc[0]
    last_week = table[table["series"] == series].iloc[-1]
    level = result.fit.interval
    low, median, high = last_week[band_keys(level)]
    name = draws_in(result.fit).window.called(series)
    format_value = people if is_count(series) else number
    if series in CUMULATIVE:
        expected = about(median, f"new {name}")
    else:
        expected = f"{name} of about {format_value(median)}"
    return (
        f"If nothing changes, expect {expected} in the week ending "
        f"{spoken(last_week['week_ending'])} ({percent(level)} interval {format_value(low)} to "
        f"{format_value(high)})."
    )


def sobol_table(result: xr.Dataset) -> pd.DataFrame:
    """Return each parameter's first-order and total index, with the ends of their intervals."""
    columns = {}
    for index in ("first_order", "total"):
        columns[index] = result[index].sel(bound="estimate").to_series()
        for bound in ("low", "high"):
            columns[f"{index}_{bound}"] = result[index].sel(bound=bound).to_series()
    return pd.DataFrame(columns)


def sensitivity_files(fit: Fit, result: xr.Dataset, figures: str | None = None) -> Files:
    """Return the page and the tables of Sobol indices and of sweeps over pairs of parameters."""
    table = sobol_table(result)
    answer = f"{result.attrs['outcome']} depend most on {table.index[0]} and {table.index[1]}."
    text = (
        f"Each parameter varies by ±{result.attrs['spread']:.0%} around a central draw of the fit, "
        "whether or not the result fits the data. A first-order index is the share of variance due "
        "to the parameter alone, and a total index adds its interactions."
    )
    bars = check_figures.sobol_bars(result)
    indices = Block("Sobol indices", text, chart=bars, table=table, name="indices")
    text = "Two parameters vary while the rest stay at their central values."
    pairs = Block("Pairs", text, chart=check_figures.sweeps(result))
    tables = {"": table.reset_index(), "-pairs": result["sweep"].to_dataframe().reset_index()}
    return page_files("sensitivity", fit, "sensitivity", answer, [indices, pairs], tables, figures)


def check_files(checks: Checks, figures: str | None = None) -> Files:
    """Return the page of a fit's checks, and the tables of those that were run."""
    quick_findings = [text for name, text in checks.findings.items() if name != "calibration"]
    text = (
        "How far the answer's distribution moves when a prior is made tighter or looser. This is "
        "power-scaling sensitivity, which Kallioinen et al. (2024) would investigate above 0.05."
    )
    blocks = [
        Block(items=quick_findings),
        Block(chart=check_figures.quick_checks(checks), name="quick"),
        Block("Prior sensitivity", text, table=checks.prior_sensitivity.to_frame()),
    ]
    tables = {}
    if not checks.date_sensitivity.empty:
        tables["-dates"] = checks.date_sensitivity.reset_index()
    if not checks.ranks.empty:
        text = (
            "Data sets were drawn from the prior and refitted. If the sampler is right, each line "
            "stays in its band 19 times in 20. This tests the computation, not the model's realism."
        )
        summary = calibration_summary(checks.ranks)
        chart = check_figures.rank_ecdfs(checks)
        blocks.append(Block("Calibration", text, chart=chart, table=summary))
        tables["-ranks"] = checks.ranks
    answer = checks.findings.get(
        "calibration", "These are the quick checks. Calibration was not run."
    )
    return page_files("check", checks.fit, "checks", answer, blocks, tables, figures)
