"""The commands that look forward: forecasts, their scores, and plans.

A hub collects many teams' forecasts in the hubverse format, with one round for each date of
submission. Its tasks.json lists what may be submitted.
"""

import dataclasses
import re
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_reopen._files import csv_text, refuse_unowned, require_folder, write_owned
from bayes_reopen.cli import options
from bayes_reopen.cli.flattening import flattened
from bayes_reopen.cli.printing import progress_bar, say, show, wrote
from bayes_reopen.cli.reading import ReadOptions
from bayes_reopen.cli.saved import SavedFit
from bayes_reopen.errors import InputError

_SCORES = "backtest.csv"
_SCORED_FORECASTS = "backtest-forecasts.csv"


@flattened
def forecast(
    saved: SavedFit,
    weeks: Annotated[int, Option(help="The number of weeks to forecast, up to 4.")] = 4,
    location: Annotated[
        str | None, Option(help="The code in the hubverse file; by default, the FIPS code.")
    ] = None,
    tasks: Annotated[
        Path | None,
        Option(metavar="FILE", help="A hub's tasks.json, to write a submission for that hub."),
    ] = None,
    target: Annotated[
        list[str] | None,
        Option(metavar="SERIES=NAME", help="The hub's name for a series. Repeatable."),
    ] = None,
    model_id: Annotated[
        str, Option(metavar="TEAM-MODEL", help="Your model's name at the hub.")
    ] = "team-model",
    seed: options.Seed = 0,
    figures: options.Figures = None,
) -> None:
    """Forecast weekly counts, and write a table, fan charts and a hubverse quantile file."""
    from bayes_reopen import forecast as predict
    from bayes_reopen.forecasting.forecast import SATURDAY
    from bayes_reopen.report.pages import forecast_answer, forecast_files, forecast_table

    if not re.fullmatch(r"[\w+]+-[\w+]+", model_id, re.ASCII):
        raise InputError("Give --model-id as TEAM-MODEL, using only letters, digits and _.")
    if target and not tasks:
        raise InputError("--target needs --tasks. Give the hub's tasks.json too.")
    with saved.opened() as fit:
        result = predict(fit, weeks, seed=seed, saturdays=tasks is not None)
        files = forecast_files(result, location, figures)
        week_ending = result.table["week_ending"][0]
        if tasks:
            round_id, rows = result.for_hub(tasks, options.pairs(target, "--target"), location)
            files[f"{round_id}-{model_id}.csv"] = csv_text(rows).encode()
        elif week_ending.weekday() != SATURDAY:
            say(
                f"Warning: these weeks end on {week_ending:%A}s, but the hubs' weeks end on "
                "Saturdays. To submit to a hub, add --tasks.",
                aside=True,
            )
        say(forecast_answer(result))
        show(forecast_table(result))
        saved.write(files)


@partial(flattened, without=("end",))
def backtest(
    model: options.ModelName,
    cutoff: Annotated[
        list[str] | None,
        Option(metavar="DATE", help="The last day of data that a fit may use. Repeatable."),
    ] = None,
    region: Annotated[
        list[str] | None, Argument(metavar="[REGION]...", help="The regions to score.")
    ] = None,
    weeks: Annotated[int, Option(help="The number of weeks ahead to score.")] = 4,
    scores: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="For the joint model, other models' scores. It is scored on the same tasks.",
        ),
    ] = None,
    *,
    reading: ReadOptions,
    place: options.Place,
    method: Annotated[
        str | None,
        Option(help="nuts or svi. The default is nuts, or laplace for the joint model."),
    ] = None,
    prior: options.Priors = None,
    draws: options.Draws = 100,
    solver: options.Solver = "auto",
    seed: options.Seed = 0,
    out: options.Out = None,
) -> None:
    """Refit at each cut-off, and score the forecasts against a flat baseline or other models."""
    from bayes_reopen import backtest as score
    from bayes_reopen.catalogue.lookup import find_model

    declared = find_model(model)
    folder = out or options.OUT / "backtest"
    require_folder(folder)
    refuse_unowned(folder, (_SCORES, _SCORED_FORECASTS))

    # By default a model reads the series of its paper, which end too early to be scored.
    if not (reading.data or reading.source or place.disease):
        reading = dataclasses.replace(reading, source=declared.paper.source or "jhu")
    if declared.many_regions:
        data = reading.versions(region or [], place.disease)
    elif region:
        data = [reading.load(name, place.disease) for name in region]
    else:
        data = [reading.load(None if reading.data else declared.paper.region, place.disease)]

    with progress_bar() as progress:
        summary, forecasts = score(
            model,
            data,
            cutoff or (),
            weeks=weeks,
            scores=scores,
            method=method,
            priors=options.pairs(prior, "--prior"),
            draws=draws,
            seed=seed,
            solver=solver,
            progress=progress,
            **reading.window_options(place),
        )
    show(summary)
    tables = {_SCORES: summary.reset_index(), _SCORED_FORECASTS: forecasts}
    wrote(write_owned(folder, {name: csv_text(table).encode() for name, table in tables.items()}))


@flattened
def plan(
    saved: SavedFit,
    cap: Annotated[
        list[str],
        Option(metavar="SERIES=N", help="An upper limit, such as hospitalized=9000. Repeatable."),
    ],
    risk: Annotated[float, Option(help="The acceptable probability of exceeding a cap.")] = 0.1,
    start: Annotated[
        str | None,
        Option("--from", metavar="DATE", help="The plan's first day; by default, after the data."),
    ] = None,
    until: Annotated[
        str | None, Option(metavar="DATE", help="The plan's last day; by default, 26 weeks later.")
    ] = None,
    every: Annotated[
        int, Option(metavar="DAYS", help="How often the level of opening may change.")
    ] = 14,
    max_change: Annotated[
        float | None, Option(help="The largest change in the level at one time.")
    ] = None,
    tightening: Annotated[bool, Option(help="Whether the level may fall again.")] = True,
    seed: options.Seed = 0,
    figures: options.Figures = None,
) -> None:
    """Find the schedule that opens the most while a cap is unlikely to be exceeded."""
    from bayes_reopen import plan as search
    from bayes_reopen.report.pages import plan_files

    caps = options.numbers(cap, "--cap", "SERIES=N, such as hospitalized=9000")
    with saved.opened() as fit:
        refuse_unowned(saved.out, ("plan.html", "plan.json"))
        with progress_bar() as progress:
            result = search(
                fit,
                caps,
                risk=risk,
                start=start,
                until=until,
                every=every,
                max_change=max_change,
                tightening=tightening,
                seed=seed,
                progress=progress,
            )
        say(result.answer)
        show(result.schedule.round(2).to_frame())
        say("\n".join(result.limits))
        saved.write(plan_files(result, figures))
