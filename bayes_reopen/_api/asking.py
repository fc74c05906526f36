"""Questions to a fit whose answers come in words."""

from collections.abc import Mapping, Sequence

from bayes_reopen._arguments import checked_types
from bayes_reopen._dates import DateLike, optional_date
from bayes_reopen.analysis.checks import Checks, run_checks
from bayes_reopen.analysis.counterfactual import Counterfactual, paired_paths
from bayes_reopen.dynamics.interventions import Intervention
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.report.findings import with_findings
from bayes_reopen.report.sentences import answered
from bayes_reopen.sampling.methods import DATE_ERROR, Settings
from bayes_reopen.sampling.nuts import Progress, silent
from bayes_reopen.sampling.result import Fit


@checked_types
def counterfactual(
    fit: Fit,
    *,
    delay: float | None = None,
    share: float | None = None,
    scale: float | None = None,
    rate: str | None = None,
    start: DateLike | None = None,
    slower: float | None = None,
    two_phase_rule: bool = False,
    relax: Sequence[tuple[DateLike, float]] | None = None,
    changes: Sequence[Intervention] | None = None,
    until: DateLike | None = None,
    engine: Engine = "sde",
    paths: int | None = None,
    seed: int | None = None,
    drop: str | Sequence[str] | None = None,
    move: Mapping[str, float] | None = None,
    resize: Mapping[str, float] | None = None,
    region: str | Sequence[str] | None = None,
) -> Counterfactual:
    """Answer a what-if; with no scenario, the model's headline one. See docs/scenarios.md.

    By default there is a path for each posterior draw, and the fit's seed is used.
    """
    usual = (delay, share, scale, rate, start, slower, two_phase_rule or None, relax, changes)
    scenario = Scenario(*usual, drop or None, move or None, resize or None, region or None)
    end = optional_date(until, "--until")
    return answered(fit, *paired_paths(fit, scenario, end, engine, paths, seed))


@checked_types
def check(
    fit: Fit,
    simulations: int = 0,
    *,
    seed: int = 0,
    progress: Progress = silent,
    date_error: int | None = None,
) -> Checks:
    """The quick checks, and calibration on `simulations` data sets drawn from the prior.

    `date_error` is how many days off the policy's date might be; by default, as in the fit.
    """
    usual = fit.summary["settings"].get("date_error", DATE_ERROR)
    days = Settings(date_error=usual if date_error is None else date_error).date_error
    return with_findings(run_checks(fit, simulations, seed, progress), days)
