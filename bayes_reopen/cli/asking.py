"""The commands that put questions to a saved fit. Each writes its files beside the fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayes_reopen._files import (
    refuse_foreign,
    refuse_unowned,
    require_folder,
    write_all,
    write_owned,
)
from bayes_reopen.cli import options as o
from bayes_reopen.cli.options import flattened
from bayes_reopen.cli.printing import convergence_notice, progress_bar, say, show, wrote

if TYPE_CHECKING:
    from bayes_reopen.results.fit import Fit

Paths = Annotated[int | None, Option(help="Simulated paths an arm.")]


def opened(folder: Path, model: str | None) -> "tuple[Fit, Path]":
    """Open a fit, and return it with its folder, which must be able to take the results."""
    from bayes_reopen.results.storage import open_fit

    fit = open_fit(folder, model)
    folder = folder if folder.is_dir() else folder.parent
    require_folder(folder, "Results are written beside the fit, so copy it to one that is.")
    return fit, folder


def report(folder: o.Folder, model: o.OwnModel = None) -> None:
    """Draw report.html again from the saved posterior."""
    from bayes_reopen._api.saving import REPORT
    from bayes_reopen.report.html import MARK
    from bayes_reopen.report.page import render_report

    fit, folder = opened(folder, model)
    refuse_foreign(folder / REPORT, MARK)
    with convergence_notice(fit):
        write_all({folder / REPORT: render_report(fit).encode()})
        wrote([folder / REPORT])


def diagnose(folder: o.Folder, model: o.OwnModel = None) -> None:
    """Write diagnostics.html: ArviZ's table and plots of the sampler and the fit."""
    from bayes_reopen._api.saving import diagnose as run

    fit, folder = opened(folder, model)
    with convergence_notice(fit):
        wrote([run(fit, folder)])


def explore(
    folder: o.Folder,
    policy: Annotated[list[str] | None, Option(help="Offer this policy. Repeatable.")] = None,
    model: o.OwnModel = None,
) -> None:
    """Write explore.html, with sliders for the policy's date and size. It needs no network."""
    from bayes_reopen._api.saving import explore as run

    fit, folder = opened(folder, model)
    with convergence_notice(fit):
        with progress_bar() as progress:
            path = run(fit, folder, policy=policy or (), progress=progress)
        wrote([path])


@dataclass(frozen=True)
class WhatIf:
    delay: Annotated[float | None, Option(metavar="DAYS", help="Reopen this much later.")] = None
    share: Annotated[
        float | None, Option(help="Reopen only in part: 0 is not at all, 1 as it was.")
    ] = None
    scale: Annotated[
        float | None, Option(metavar="FACTOR", help="Multiply a rate from a date.")
    ] = None
    shift: Annotated[float | None, Option(metavar="AMOUNT", help="Add to a rate from a date.")] = (
        None
    )
    rate: Annotated[
        str | None, Option(help="The rate to scale or shift; by default the one reopening changes.")
    ] = None
    start: Annotated[
        str | None,
        Option("--from", metavar="DATE", help="When to change it; by default the reopening."),
    ] = None
    slower: Annotated[
        float | None, Option(metavar="FACTOR", help="Stretch a release from lockdown.")
    ] = None
    two_phase_rule: Annotated[
        bool, Option("--two-phase-rule", help="Reopen when the CDC's rule is met.")
    ] = False
    paper_convention: Annotated[
        bool,
        Option("--paper-convention", help="Move admissions and mortality with the release."),
    ] = False
    relax: Annotated[
        list[str] | None,
        Option(metavar="DATE=SHARE", help="Relax distancing to a level. Repeatable."),
    ] = None

    drop: Annotated[
        list[str] | None, Option(metavar="POLICY", help="Do without it. Repeatable.")
    ] = None
    move: Annotated[
        list[str] | None,
        Option(metavar="POLICY=DAYS", help="Later, or earlier if negative. Repeatable."),
    ] = None
    resize: Annotated[
        list[str] | None, Option(metavar="POLICY=FACTOR", help="Scale its strength. Repeatable.")
    ] = None
    region: Annotated[
        list[str] | None, Option(help="In a joint fit, change policies only here. Repeatable.")
    ] = None

    def options(self) -> dict[str, Any]:
        levels = o.numbers(self.relax, "--relax", "DATE=SHARE, such as 2020-06-01=0.5")
        return vars(self) | {
            "relax": list(levels.items()) or None,
            "move": o.numbers(self.move, "--move", "POLICY=DAYS, such as masks=-14"),
            "resize": o.numbers(self.resize, "--resize", "POLICY=FACTOR, such as masks=0.5"),
        }


@flattened
def counterfactual(
    folder: o.Folder,
    *,
    what_if: WhatIf,
    until: Annotated[
        str | None, Option(metavar="DATE", help="The last day; it may be past the data.")
    ] = None,
    baseline: Annotated[
        str,
        Option(
            metavar="held|trend",
            help="Without the policy, transmission is held, or growth changes on its own.",
        ),
    ] = "held",
    engine: Annotated[str, Option(metavar="sde|ode|exact", help="How to simulate.")] = "sde",
    paths: Paths = None,
    seed: Annotated[int | None, Option(help="By default, the fit's.")] = None,
    model: o.OwnModel = None,
) -> None:
    """Ask what would have happened instead. With no scenario, the model's headline question."""
    from bayes_reopen._api.asking import counterfactual as ask
    from bayes_reopen.report.pages import counterfactual_files

    scenario = what_if.options()
    fit, folder = opened(folder, model)
    with convergence_notice(fit):
        result = ask(
            fit,
            **scenario,
            until=until,
            baseline=baseline,  # type: ignore[arg-type]
            engine=engine,  # type: ignore[arg-type]
            paths=paths,
            seed=seed,
        )
        say(result.answer)
        show(result.estimates)
        name = " ".join(
            [
                result.label,
                *([f"until {until}"] if until else []),
                *(["trend baseline"] if baseline == "trend" else []),
                *([engine] if engine != "sde" else []),
            ]
        )
        wrote(write_owned(folder, counterfactual_files(result, name)))


def placebo(
    folder: o.Folder,
    count: Annotated[int, Option(help="Placebos of each kind; each is a short refit.")] = 20,
    seed: o.Seed = 0,
    model: o.OwnModel = None,
) -> None:
    """Refit with policies that did not happen, and show the real effect among them. Resumable."""
    from bayes_reopen._api.placebos import FILE
    from bayes_reopen._api.placebos import placebo as run
    from bayes_reopen.report.pages import placebo_files

    fit, folder = opened(folder, model)
    refuse_unowned(folder, ("placebo.html", "placebo.csv"))
    with convergence_notice(fit):
        with progress_bar() as progress:
            result = run(fit, count, out=folder, seed=seed, progress=progress)
        say(result.answer)
        wrote([folder / FILE, *write_owned(folder, placebo_files(result))])


def scenarios(
    folder: o.Folder,
    family: Annotated[list[str] | None, Option(help="Only this family. Repeatable.")] = None,
    paths: Paths = None,
    seed: o.Seed = 0,
    model: o.OwnModel = None,
) -> None:
    """Run the model's standard families of scenarios, with their curves and heat maps."""
    from bayes_reopen._api.asking import scenarios as run
    from bayes_reopen.report.pages import scenario_files

    fit, folder = opened(folder, model)
    with convergence_notice(fit):
        with progress_bar() as progress:
            progress("Simulating", 0, 0)
            families = run(fit, family, paths=paths, seed=seed)
        wrote(write_owned(folder, scenario_files(fit, families)))


def compare(
    folders: Annotated[
        list[Path], Argument(metavar="DIR DIR...", help="Saved fits of the same data.")
    ],
) -> None:
    """Rank fits of the same data by PSIS-LOO and weighted RMSE."""
    from bayes_reopen.checks.comparison import compare as run
    from bayes_reopen.results.storage import open_fit

    fits = {str(folder): open_fit(folder) for folder in folders}
    with convergence_notice(*fits.values()):
        table = run(fits)
        show(table.drop(columns="warning"))
        for name, text in table["warning"][table["warning"] != ""].items():
            say(f"{name}: {text}.")


def sensitivity(
    folder: o.Folder,
    parameter: Annotated[list[str] | None, Option(help="Vary only these. Repeatable.")] = None,
    spread: Annotated[float, Option(help="Relative range around the fit.")] = 0.2,
    samples: Annotated[int, Option(help="Base samples; a power of two.")] = 1024,
    seed: o.Seed = 0,
    model: o.OwnModel = None,
) -> None:
    """Sobol indices of the outcome, and sweeps over pairs of parameters."""
    from bayes_reopen.checks.sobol import sensitivity as run
    from bayes_reopen.report.pages import sensitivity_files, sobol_table

    fit, folder = opened(folder, model)
    with convergence_notice(fit):
        result = run(fit, parameter, spread=spread, samples=samples, seed=seed)
        say(f"{result.attrs['outcome']}: share of variance, with 90% intervals")
        show(sobol_table(result).round(3))
        wrote(write_owned(folder, sensitivity_files(fit, result)))


def check(
    folder: o.Folder,
    simulations: Annotated[
        int, Option(help="Data sets for calibration; each is a short fit. 0 skips it.")
    ] = 20,
    date_error: Annotated[
        int | None, Option(metavar="DAYS", help="How far off the date might be.")
    ] = None,
    seed: o.Seed = 0,
    model: o.OwnModel = None,
) -> None:
    """Prior predictive, prior and date sensitivity, and simulation-based calibration."""
    from bayes_reopen._api.asking import check as run
    from bayes_reopen.report.pages import check_files

    fit, folder = opened(folder, model)
    with convergence_notice(fit):
        with progress_bar() as progress:
            result = run(fit, simulations, seed=seed, progress=progress, date_error=date_error)
        say(repr(result))
        wrote(write_owned(folder, check_files(result)))
