"""The shorter pages, and the files that go with each."""

import dataclasses

import pandas as pd
import xarray as xr

from bayes_reopen._files import csv_text, slug
from bayes_reopen._words import about, number, people
from bayes_reopen.answers.labels import about_of, with_baseline
from bayes_reopen.checks.calibration import calibration_summary
from bayes_reopen.checks.placebos import Placebos
from bayes_reopen.checks.suite import Checks
from bayes_reopen.modelling.series import is_count
from bayes_reopen.observation.diseases import CUMULATIVE
from bayes_reopen.report.checks import quick_checks, sweeps
from bayes_reopen.report.forecasts import heading, region_fans
from bayes_reopen.report.html import Block
from bayes_reopen.report.page import estimate_table, page_about
from bayes_reopen.report.placebos import in_standard_words
from bayes_reopen.report.plot import plot
from bayes_reopen.results.counterfactual import Counterfactual
from bayes_reopen.results.fit import Fit, draws_in
from bayes_reopen.results.forecast import Forecast
from bayes_reopen.results.plan import Plan, plan_json

Files = dict[str, bytes]


def _files(
    name: str,
    fit: Fit,
    topic: str,
    answer: str,
    blocks: list[Block],
    tables: dict[str, pd.DataFrame],
) -> Files:
    files = {f"{name}.html": page_about(fit, topic, answer, blocks).render()}
    files |= {f"{name}{suffix}.csv": csv_text(table) for suffix, table in tables.items()}
    return {file: text.encode() for file, text in files.items()}


def counterfactual_files(result: Counterfactual, name: str) -> Files:
    scenario = with_baseline(result.label, result.baseline)
    labels = dataclasses.replace(about_of(result.fit), scenario=scenario)
    blocks = [
        Block(
            text="Medians, with bands that hold 90% of simulated paths.",
            figure=plot(result),
            table=estimate_table(result.estimates, labels),
        ),
        Block("Compartments", "The people in each.", plot(result, "compartments")),
    ]
    name = "counterfactual-" + slug(name.replace("%", " pct").replace("_", " "))
    tables = {"": result.estimates.reset_index(), "-curves": result.table}
    return _files(name, result.fit, "counterfactual", result.answer, blocks, tables)


def placebo_files(result: Placebos) -> Files:
    text = (
        "Each line is a refit in which the policy did not happen then or there, with its median "
        "and 90% interval. A real effect should lie outside the crowd. Other regions may have "
        "had policies of their own on these dates, which makes that test a hard one."
    )
    table = (
        in_standard_words(result.table).set_index("label").rename_axis(None).drop(columns="mean")
    )
    table.columns = ["Kind", "5%", "Median", "95%", "Not run, because", "Excludes zero"]
    blocks = [Block(text=text, figure=plot(result), table=table, folded=True)]
    return _files("placebo", result.fit, "placebo tests", result.answer, blocks, {"": result.table})


def plan_files(result: Plan) -> Files:
    table = result.trade_off.rename_axis(None).assign(risk=100 * result.trade_off["risk"])
    table.columns = ["Open days", "5%", "Median", "95%", "Risk, %"]
    text = "The same schedule made stricter or looser, and the best single step that was tried."
    blocks = [
        Block(
            text="A level holds until the next date. The paths are fresh ones, by SDE.",
            figure=plot(result),
            table=result.schedule.round(2).to_frame("Level").rename_axis("From"),
            folded=True,
        ),
        Block("What goes beyond the data", items=result.limits),
        Block("What opening costs", text, plot(result, "trade-off"), table),
    ]
    return _files("plan", result.fit, "plan", result.answer, blocks, {}) | {
        "plan.json": plan_json(result)
    }


def scenario_files(fit: Fit, families: dict[str, xr.Dataset]) -> Files:
    blocks, tables = [], {}
    for name, family in families.items():
        table, text = None, "Each cell summarises paths from the fit."
        if family.attrs["kind"] == "lines":
            last = family[next(iter(family.data_vars))].isel(date=-1)
            table = pd.DataFrame(
                last.to_numpy()[:, [1, 0, 2]], last["scenario"].to_numpy(), ["Median", "5%", "95%"]
            )
            text = (
                f"Medians with 90% bands. The table has total {last.name} on "
                f"{str(last['date'].to_numpy())[:10]}."
            )
        blocks.append(Block(family.attrs["title"], text, plot(family), table))
        tables[f"-{name}"] = family.to_dataframe().reset_index()
    answer = "The model's standard scenarios, run forward from the fit."
    return _files("scenarios", fit, "scenarios", answer, blocks, tables)


def forecast_table(result: Forecast) -> pd.DataFrame:
    """Return the forecast of all regions together, with a row for each series and week."""
    table = dataclasses.replace(result, regions=None).table.set_index("series")
    return table.rename(index=draws_in(result.fit).window.called)


def forecast_files(result: Forecast, location: str | None) -> Files:
    table = dataclasses.replace(result, regions=None).table
    last, window = (
        table[table["series"] == table["series"][0]].iloc[-1],
        draws_in(result.fit).window,
    )
    name, size = window.called(last.series), people if is_count(last.series) else number
    expected = f"{name} of about {size(last.q50)}"
    if last.series in CUMULATIVE:
        expected = about(last.q50, f"new {name}")
    answer = (
        f"If nothing changes, expect {expected} in the week ending {last.week_ending} (90% "
        f"interval {size(last.q05)} to {size(last.q95)})."
    )
    text = "All regions together. It knows of no policy but those that were dated in the fit."
    blocks = [
        Block(
            "",
            text * (result.regions is not None),
            plot(result),
            table.set_index("series").rename(index=window.called),
        )
    ]
    for series in table["series"].unique() if result.regions is not None else ():
        rows = (
            result.table[result.table["series"] == series]
            .drop(columns="series")
            .set_index("region")
        )
        blocks.append(
            Block(
                heading(window, series), figure=region_fans(result, series), table=rows, folded=True
            )
        )
    tables = {"": result.table, "-hubverse": result.hubverse(location)}
    return _files("forecast", result.fit, "forecast", answer, blocks, tables)


def sobol_table(result: xr.Dataset) -> pd.DataFrame:
    columns = {
        name if bound == "estimate" else f"{name}_{bound}": result[name]
        .sel(bound=bound)
        .to_series()
        for name in ("first_order", "total")
        for bound in ("estimate", "low", "high")
    }
    return pd.DataFrame(columns)


def sensitivity_files(fit: Fit, result: xr.Dataset) -> Files:
    table = sobol_table(result)
    answer = f"{result.attrs['outcome']} depend most on {table.index[0]} and {table.index[1]}."
    text = (
        f"Each parameter varies by ±{result.attrs['spread']:.0%} around a central draw of the fit, "
        "whether or not the result fits the data. A first-order index is the share of variance due "
        "to the parameter alone; a total index adds its interactions."
    )
    blocks = [
        Block("Sobol indices", text, plot(result), table),
        Block(
            "Pairs",
            "Two parameters vary while the rest stay at the centre.",
            sweeps(result),
        ),
    ]
    tables = {"": table.reset_index(), "-pairs": result["sweep"].to_dataframe().reset_index()}
    return _files("sensitivity", fit, "sensitivity", answer, blocks, tables)


def check_files(checks: Checks) -> Files:
    text = (
        "How far the answer's whole distribution moves when a prior is made firmer or looser: "
        "power-scaling sensitivity, which Kallioinen et al. (2024) would look into above 0.05."
    )
    blocks = [
        Block(items=[text for name, text in checks.findings.items() if name != "calibration"]),
        Block(figure=quick_checks(checks)),
        Block("Prior sensitivity", text, table=checks.prior_sensitivity.to_frame()),
    ]
    tables = (
        {} if checks.date_sensitivity.empty else {"-dates": checks.date_sensitivity.reset_index()}
    )
    if not checks.ranks.empty:
        text = (
            "Data sets were drawn from the prior and refitted. If the sampler is right, each line "
            "stays in its band 19 times in 20. This tests the computation, not the model's realism."
        )
        blocks.append(Block("Calibration", text, plot(checks), calibration_summary(checks.ranks)))
        tables["-ranks"] = checks.ranks
    answer = checks.findings.get("calibration", "The quick checks; calibration was not run.")
    return _files("check", checks.fit, "checks", answer, blocks, tables)
