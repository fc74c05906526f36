"""The commands that look forward: forecasts, their scores, and plans."""

import dataclasses
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayes_reopen._files import csv_text, refuse_unowned, require_folder, write_owned
from bayes_reopen.cli import options as o
from bayes_reopen.cli.asking import opened
from bayes_reopen.cli.options import flattened
from bayes_reopen.cli.printing import convergence_notice, progress_bar, say, show, wrote
from bayes_reopen.errors import InputError


def forecast(
    folder: o.Folder,
    weeks: Annotated[int, Option(help="Weeks ahead, up to 4.")] = 4,
    location: Annotated[
        str | None, Option(help="For the hubverse file; by default the FIPS code.")
    ] = None,
    tasks: Annotated[
        Path | None, Option(metavar="FILE", help="A hub's tasks.json: also write its submission.")
    ] = None,
    target: Annotated[
        list[str] | None, Option(metavar="SERIES=NAME", help="The hub's target. Repeatable.")
    ] = None,
    model_id: Annotated[str, Option(metavar="TEAM-MODEL", help="Yours at the hub.")] = "team-model",
    seed: o.Seed = 0,
    model: o.OwnModel = None,
) -> None:
    """Forecast weekly counts: a table, fan charts and a hubverse quantile file."""
    from bayes_reopen.forecasting.forecast import SATURDAY
    from bayes_reopen.forecasting.forecast import forecast as run
    from bayes_reopen.report.pages import forecast_files
    from bayes_reopen.results.fit import draws_in

    if not re.fullmatch(r"[\w+]+-[\w+]+", model_id, re.ASCII) or (target and not tasks):
        raise InputError(
            "Give --model-id as TEAM-MODEL, in letters, digits and _. --target needs --tasks."
        )
    fit, folder = opened(folder, model)
    with convergence_notice(fit):
        result = run(fit, weeks, seed=seed, saturdays=tasks is not None)
        files = forecast_files(result, location)
        if tasks:
            name, rows = result.for_hub(tasks, o.pairs(target, "--target"), location)
            files[f"{name}-{model_id}.csv"] = csv_text(rows).encode()
        elif (end := result.table["week_ending"][0]).weekday() != SATURDAY:
            say(
                f"Warning: these weeks end on {end:%A}s, and the hubs' on Saturdays. "
                "For a hub, add --tasks.",
                aside=True,
            )
        table = dataclasses.replace(result, regions=None).table.set_index("series")
        show(table.rename(index=draws_in(fit).window.called))
        wrote(write_owned(folder, files))


@partial(flattened, without=("end",))
def backtest(
    model: o.ModelName,
    cutoff: Annotated[
        list[str] | None,
        Option(metavar="DATE", help="The last day that a fit may see. Repeatable."),
    ] = None,
    region: Annotated[list[str] | None, Argument(metavar="[REGION]...")] = None,
    weeks: Annotated[int, Option(help="Weeks ahead to score.")] = 4,
    scores: Annotated[
        Path | None,
        Option(metavar="FILE", help="For joint: others' scores, whose tasks are taken."),
    ] = None,
    *,
    reading: o.ReadOptions,
    place: o.Place,
    method: Annotated[
        str | None,
        Option(help="nuts or svi. By default nuts, or for joint its Laplace approximation."),
    ] = None,
    prior: o.Priors = None,
    draws: o.Draws = 100,
    solver: o.Solver = "auto",
    seed: o.Seed = 0,
    out: o.Out = None,
) -> None:
    """Refit at each cut-off, and score the forecasts against a flat baseline or others' scores."""
    from bayes_reopen.catalogue.lookup import find_model
    from bayes_reopen.forecasting.backtest import backtest as run

    found, folder = find_model(model), out or o.OUT / "backtest"
    names = ("backtest.csv", "backtest-forecasts.csv")
    require_folder(folder)
    refuse_unowned(folder, names)
    # The paper's own series end too early to be scored.
    if not (reading.data or reading.source or place.disease):
        reading = dataclasses.replace(reading, source=found.paper.source or "jhu")
    unnamed: list[str | None] = [None if reading.data else found.paper.region]
    data = (
        reading.versions(region or [], place.disease)
        if found.many_regions
        else [reading.load(name, place.disease) for name in region or unnamed]
    )
    settings: dict[str, Any] = {"method": method, "draws": draws, "seed": seed, "solver": solver}
    settings |= {"weeks": weeks, "scores": scores, "priors": o.pairs(prior, "--prior")}
    with progress_bar() as progress:
        summary, rows = run(
            found,
            data,
            cutoff or (),
            progress=progress,
            **settings,
            **reading.window_options(place),
        )
    show(summary)
    tables = (summary.reset_index(), rows)
    wrote(
        write_owned(folder, {k: csv_text(v).encode() for k, v in zip(names, tables, strict=True)})
    )


def plan(
    folder: o.Folder,
    cap: Annotated[
        list[str], Option(metavar="SERIES=N", help="Such as hospitalized=9000. Repeatable.")
    ],
    risk: Annotated[float, Option(help="The allowed chance of exceeding a cap.")] = 0.1,
    start: Annotated[
        str | None, Option("--from", metavar="DATE", help="By default, after the data.")
    ] = None,
    until: Annotated[str | None, Option(metavar="DATE", help="By default, 26 weeks on.")] = None,
    every: Annotated[int, Option(metavar="DAYS", help="How often the level may change.")] = 14,
    max_change: Annotated[float | None, Option(help="How far it may change at once.")] = None,
    tightening: Annotated[bool, Option(help="Whether it may fall again.")] = True,
    seed: o.Seed = 0,
    model: o.OwnModel = None,
) -> None:
    """Find the schedule that opens the most while a cap is unlikely to be exceeded."""
    from bayes_reopen._api.asking import plan as run
    from bayes_reopen.report.pages import plan_files

    caps = o.numbers(cap, "--cap", "SERIES=N, such as hospitalized=9000")
    fit, folder = opened(folder, model)
    refuse_unowned(folder, ("plan.html", "plan.json"))
    rules: dict[str, Any] = {"every": every, "max_change": max_change, "tightening": tightening}
    with convergence_notice(fit):
        with progress_bar() as progress:
            result = run(
                fit,
                caps,
                risk=risk,
                start=start,
                until=until,
                seed=seed,
                progress=progress,
                **rules,
            )
        say(result.answer)
        show(result.schedule.round(2).to_frame())
        say("\n".join(result.limits))
        wrote(write_owned(folder, plan_files(result)))
