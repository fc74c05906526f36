"""The commands that test a comparison of many regions, before and after it is fitted.

A joint fit is a fit of the model `joint`, which compares regions that began a policy on different
dates.
"""

from functools import partial
from typing import Annotated

from typer import Argument, Option

from bayes_reopen._files import refuse_unowned, slug
from bayes_reopen.cli import options
from bayes_reopen.cli.flattening import flattened
from bayes_reopen.cli.printing import progress_bar, say, show, wrote
from bayes_reopen.cli.reading import ReadOptions
from bayes_reopen.cli.saved import SavedFit


@flattened
def robustness(
    saved: SavedFit,
    policy: Annotated[
        list[str] | None, Option(metavar="NAME", help="Test only this policy's effect. Repeatable.")
    ] = None,
    seed: options.Seed = 0,
    figures: options.Figures = None,
) -> None:
    """Estimate a joint fit's effect under other specifications, and by other estimators."""
    from bayes_reopen import robustness as refit
    from bayes_reopen.report.evaluation_pages import robustness_files, robustness_table

    with saved.opened() as fit:
        refuse_unowned(saved.out, ("robustness.html", "robustness.csv"))
        with progress_bar() as progress:
            result = refit(fit, policy=policy or (), seed=seed, progress=progress)
        say(result.answer)
        shown = robustness_table(result)
        show(shown)
        if len(shown) < len(result.table):
            say(f"{len(shown)} of {len(result.table)} analyses are shown. See robustness.csv.")
        saved.write(robustness_files(result, figures))


# `flattened` makes a flag of each field of `reading` and `place`. These fields get none here.
@partial(flattened, without=("population", "reopen", "lockdown", "density", "weekday"))
def power(
    region: Annotated[
        list[str] | None,
        Argument(metavar="[REGION]...", help="Some regions, or a set such as us-states."),
    ] = None,
    *,
    reading: ReadOptions,
    place: options.Place,
    ratios: Annotated[
        list[float] | None,
        Option(
            "--ratios",
            "--ratio",
            metavar="X",
            help="An incidence ratio to plant. Repeatable. By default 1, 0.9, 0.8, 0.7 and 0.5.",
        ),
    ] = None,
    simulations: Annotated[int, Option(help="The number of refits for each ratio.")] = 40,
    weeks: Annotated[
        int, Option(help="The weeks of follow-up, if the policy starts after the counts end.")
    ] = 8,
    interval: options.Interval = 0.9,
    seed: options.Seed = 0,
    out: options.Out = None,
    figures: options.Figures = None,
) -> None:
    """Estimate the chance of detecting a policy's effect, from your counts and its start dates."""
    from bayes_reopen._api.evaluation import RATIOS, planned_window, power_of
    from bayes_reopen._api.folder import check_page, write_results
    from bayes_reopen.report.evaluation_pages import POWER_PAGE, power_files, power_table

    window = planned_window(
        reading.counts_or_name(region or [], many_regions=True, disease=place.disease),
        reading.window_options(place),
        date_order=reading.date_order,
        encoding=reading.encoding,
    )
    folder = out or options.OUT / f"power-{slug(window.region.removeprefix('the '))}"
    # Stop before the long run if the output would overwrite someone else's file. Our pages are
    # known by a mark inside them, and our tables by the folder's record of what was written.
    check_page(folder / POWER_PAGE)
    refuse_unowned(folder, ("power.csv", "power-trials.csv"))
    with progress_bar() as progress:
        result = power_of(window, ratios or RATIOS, simulations, weeks, interval, seed, progress)
    say(repr(result))
    show(power_table(result))
    wrote(write_results(folder, power_files(result, figures)))
