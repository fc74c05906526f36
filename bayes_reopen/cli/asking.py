"""The commands that ask a saved fit what would have happened."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from bayes_reopen.cli import options
from bayes_reopen.cli.flattening import flattened
from bayes_reopen.cli.printing import progress_bar, say, show, wrote
from bayes_reopen.cli.saved import SavedFit

Paths = Annotated[
    int | None, Option(help="The number of paths to simulate, with and without the change.")
]


@dataclass(frozen=True)
class WhatIf:
    """The options that describe a scenario."""

    delay: Annotated[
        float | None,
        Option(metavar="DAYS", help="Reopen this many days later, or earlier if negative."),
    ] = None
    share: Annotated[
        float | None, Option(help="Reopen only in part: 0 is not at all, and 1 is as it happened.")
    ] = None
    scale: Annotated[
        float | None, Option(metavar="FACTOR", help="Multiply a rate by this, from a date on.")
    ] = None
    shift: Annotated[
        float | None, Option(metavar="AMOUNT", help="Add this to a rate, from a date on.")
    ] = None
    follow: Annotated[
        list[str] | None,
        Option(metavar="DATE=VALUE", help="Make a rate pass through this value. Repeatable."),
    ] = None
    rate: Annotated[
        str | None,
        Option(help="The rate to change; by default, the one that reopening changes."),
    ] = None
    start: Annotated[
        str | None,
        Option("--from", metavar="DATE", help="When the rate changes; by default, on reopening."),
    ] = None
    slower: Annotated[
        float | None,
        Option(metavar="FACTOR", help="Make the release from lockdown this many times slower."),
    ] = None
    two_phase_rule: Annotated[
        bool,
        Option(
            "--two-phase-rule",
            help="For sirsdl, reopen after two 14-day falls in cases: the CDC's two-phase rule.",
        ),
    ] = False
    paper_convention: Annotated[
        bool,
        Option(
            "--paper-convention",
            help="For sirsdl, move the changes in admissions and mortality with the release from "
            "lockdown, as that model's paper does.",
        ),
    ] = False
    relax: Annotated[
        list[str] | None,
        Option(
            metavar="DATE=SHARE",
            help="For new-york, relax distancing by this share from a date on. Repeatable.",
        ),
    ] = None
    drop: Annotated[
        list[str] | None, Option(metavar="POLICY", help="Remove a policy. Repeatable.")
    ] = None
    move: Annotated[
        list[str] | None,
        Option(metavar="POLICY=DAYS", help="Delay a policy; negative is earlier. Repeatable."),
    ] = None
    resize: Annotated[
        list[str] | None,
        Option(metavar="POLICY=FACTOR", help="Multiply a policy's strength. Repeatable."),
    ] = None
    region: Annotated[
        list[str] | None,
        Option(help="In a joint fit, change the policies of this region only. Repeatable."),
    ] = None

    def arguments(self) -> dict[str, Any]:
        """Return these options as the arguments of `counterfactual`."""
        levels = options.numbers(self.relax, "--relax", "DATE=SHARE, such as 2020-06-01=0.5")
        course = options.numbers(self.follow, "--follow", "DATE=VALUE, such as 2020-06-01=0.3")
        # An empty `follow` or `relax` would be refused as having no dates, so it becomes None.
        return vars(self) | {
            "follow": course or None,
            "relax": list(levels.items()) or None,
            "move": options.numbers(self.move, "--move", "POLICY=DAYS, such as masks=-14"),
            "resize": options.numbers(self.resize, "--resize", "POLICY=FACTOR, such as masks=0.5"),
        }


@flattened
def counterfactual(
    saved: SavedFit,
    *,
    what_if: WhatIf,
    until: Annotated[
        str | None, Option(metavar="DATE", help="The last day to simulate, even after the data.")
    ] = None,
    baseline: Annotated[
        str,
        Option(
            metavar="held|trend",
            help="What happens without the policy: transmission is held at its level, or growth "
            "keeps changing by chance, as it did before.",
        ),
    ] = "held",
    engine: Annotated[
        str,
        Option(
            metavar="sde|ode|exact",
            help="Simulate with approximate noise, with no noise, or event by event.",
        ),
    ] = "sde",
    paths: Paths = None,
    seed: Annotated[int | None, Option(help="The random seed; by default, the fit's.")] = None,
    figures: options.Figures = None,
) -> None:
    """Estimate what would have happened under a scenario; by default, that of the fit's answer."""
    from bayes_reopen import counterfactual as simulate
    from bayes_reopen.report.pages import counterfactual_files
    from bayes_reopen.report.tables import counterfactual_table

    scenario = what_if.arguments()
    with saved.opened() as fit:
        result = simulate(
            fit,
            **scenario,
            until=until,
            baseline=baseline,  # type: ignore[arg-type]
            engine=engine,  # type: ignore[arg-type]
            paths=paths,
            seed=seed,
        )
        say(result.answer)
        for note in fit.summary["notes"]:
            say(note)
        show(counterfactual_table(result))

        # Options that change the result go into the files' names, so that both results are kept.
        name = result.label
        if until:
            name += f" until {until}"
        if baseline == "trend":
            name += " trend baseline"
        if engine != "sde":
            name += f" {engine}"
        saved.write(counterfactual_files(result, name, figures))


@flattened
def scenarios(
    saved: SavedFit,
    family: Annotated[
        list[str] | None, Option(help="Run only this family of scenarios. Repeatable.")
    ] = None,
    paths: Paths = None,
    seed: options.Seed = 0,
    figures: options.Figures = None,
) -> None:
    """Run the model's standard families of scenarios, and draw their curves and heat maps."""
    from bayes_reopen import scenarios as simulate
    from bayes_reopen.report.pages import scenario_files

    with saved.opened() as fit:
        with progress_bar() as progress:
            progress("Simulating", 0, 0)  # a stage with no steps to count
            families = simulate(fit, family, paths=paths, seed=seed)
        saved.write(scenario_files(fit, families, figures))


@flattened
def explore(
    saved: SavedFit,
    policy: Annotated[
        list[str] | None, Option(help="Offer sliders for this policy. Repeatable.")
    ] = None,
    paths: Paths = None,
) -> None:
    """Write explore.html, a page with sliders for the policy's date and size. It works offline."""
    from bayes_reopen import explore as write_page

    with saved.opened() as fit:
        with progress_bar() as progress:
            path = write_page(fit, saved.out, policy=policy or (), progress=progress, paths=paths)
        wrote([path])


@flattened
def sensitivity(
    saved: SavedFit,
    parameter: Annotated[
        list[str] | None, Option(help="Vary only this parameter. Repeatable.")
    ] = None,
    spread: Annotated[
        float, Option(help="Vary each parameter by this share of its fitted value.")
    ] = 0.2,
    samples: Annotated[int, Option(help="The number of base samples; a power of two.")] = 1024,
    seed: options.Seed = 0,
    figures: options.Figures = None,
) -> None:
    """Find which parameters the outcome depends on, by Sobol indices and sweeps over pairs."""
    from bayes_reopen import sensitivity as analyse
    from bayes_reopen.report.check_figures import sobol_heading
    from bayes_reopen.report.pages import sensitivity_files, sobol_table

    with saved.opened() as fit:
        result = analyse(fit, parameter, spread=spread, samples=samples, seed=seed)
        say(sobol_heading(result))
        show(sobol_table(result).round(3))
        saved.write(sensitivity_files(fit, result, figures))
