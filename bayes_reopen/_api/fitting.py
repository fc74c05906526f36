"""From a model and data to a finished fit."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from bayes_reopen._api.preparing import Given, prepare
from bayes_reopen._arguments import DateLike, Progress, checked_types, silent
from bayes_reopen._intervals import DEFAULT_LEVEL
from bayes_reopen._priors import Prior
from bayes_reopen._progress import shown_by_default
from bayes_reopen.answers.designs import design_of
from bayes_reopen.answers.headline import fit_answer
from bayes_reopen.answers.notes import answer_notes
from bayes_reopen.answers.verdict import verdict_of
from bayes_reopen.data.files.options import Data
from bayes_reopen.fitting.kinds import AnyModel, kind_of
from bayes_reopen.fitting.methods import DATE_ERROR, EXTERNAL, Settings
from bayes_reopen.fitting.outcome import Outcome
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import Window, window_options
from bayes_reopen.observation.diseases import Disease
from bayes_reopen.results.convergence import flagged
from bayes_reopen.results.fit import Fit, annotated, draws_in, reuse
from bayes_reopen.results.record import to_tree
from bayes_reopen.results.summary import Summary, summarised


@checked_types
def fit(
    model: Model | str,
    data: Given = None,
    *,
    method: str = "nuts",
    seed: int = 0,
    priors: Mapping[str, Prior] | None = None,
    chains: int = 4,
    draws: int | None = None,
    budget: float = 1.0,
    solver: str = "auto",
    progress: Progress | None = None,
    date_error: int = DATE_ERROR,
    interval: float = DEFAULT_LEVEL,
    population: float | None = None,
    reopen: DateLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    lockdown: DateLike | None = None,
    density: float | None = None,
    reporting_delay: float | None = None,
    use_tests: bool | None = None,
    weekday: bool | None = None,
    policies: Data | None = None,
    policy: str | Sequence[str] | None = None,
    disease: Disease | str | Path | None = None,
    series: str | Sequence[str] | None = None,
    policy_columns: Mapping[str, str] | None = None,
    covariate: str | Sequence[str] | None = None,
    cluster: str | None = None,
) -> Fit:
    """Fit a model to reported counts, and estimate the effect of the reopening or the policies.

    The options from `population` on describe the data. One that is left out is taken from the
    model's paper, for the paper's own regions, or else from the data.

    Args:
        model: A built-in model's name, "path/to/file.py:name", or a `Model`.
        data: Counts from `load`, or the name of a region in the public files. The joint model takes
            the result of `load_set`, a set's name, or a list of regions.
        method: "nuts", "svi", or for the joint model "laplace". "point" is a paper's point fit, and
            "bootstrap" is the paper's own uncertainty, from refits of it.
        seed: The seed of the random numbers.
        priors: Other priors, by parameter. A number fixes a parameter.
        chains: The number of chains.
        draws: The length of each chain, or the number of bootstrap refits. By default, NUTS runs
            until it has converged.
        budget: NUTS gives up after this multiple of the usual work.
        solver: The ODE solver: "rk4", "tsit5" or "kvaerno", or "auto" to choose by a trial.
        progress: A function that is called as `progress(stage, done, total)`. By default, a
            notebook shows a bar.
        date_error: The verdict tests the answer with the policy's date this many days off.
        interval: The probability of the intervals in answers, tables and figures.
        population: The number of people in the region.
        reopen: The reopening date, as a date or as "YYYY-MM-DD".
        start: The first date to fit.
        end: The last date to fit.
        lockdown: The lockdown date, for models that have one.
        density: Thousands of people per square mile, for models that use it.
        reporting_delay: The mean number of days from infection to the main series' reports.
        use_tests: Whether the share of infections that is reported follows the number of tests.
        weekday: Whether reports have a weekday pattern. By default, where that predicts better.
        policies: Dated policies, as a file or a DataFrame. See docs/policies.md.
        policy: The names of the policies to fit. By default, all of them.
        disease: A preset such as "influenza", a TOML file or a `Disease`. By default, COVID-19.
        series: The names of the series to fit, such as "deaths".
        policy_columns: The policy table's headers by their role, where they are not recognised.
        covariate: For the joint model, columns of the counts to adjust for, such as the weather.
        cluster: For the joint model, the column that names the unit that was assigned the policy.

    Returns:
        The fit, with its `answer` in words, its `estimates` and its `posterior`. Check `converged`,
        since a fit that has not converged is returned too.

    Example:
        >>> counts = br.load(data="counts.csv")
        >>> fit = br.fit("qsir", counts, population=8_000_000, reopen="2020-05-15")
        >>> print(fit.answer)
    """
    # 1. Gather the options.
    options = window_options(locals())
    settings = Settings(method, seed, chains, draws, budget, solver, date_error, interval)
    with shown_by_default(progress) as progress:
        # 2. Load the data, choose the window to fit, and specify the model for it.
        specified, window = prepare(model, data, priors, options, method)
        # 3. Sample the posterior.
        outcome = kind_of(specified).infer(specified, window, settings, progress)
        # 4. Run each draw with and without the policy, and put the effect into words.
        summary = _summary_with_answer(outcome, settings)
        # 5. Add the predictive draws and the log likelihood.
        fitted = _fit_with_evidence(outcome, settings, summary, progress)
        # 6. Check the answer, and say how far to trust it.
        return _with_verdict(fitted)


def fit_window(
    model: AnyModel,
    window: Window,
    settings: Settings,
    progress: Progress = silent,
    on_answer: Callable[[str], object] | None = None,
    on_approximation: Callable[[Fit], object] | None = None,
) -> Fit:
    """Run steps 3 to 6 of `fit`, for callers that have prepared the window or want early results.

    `on_answer` gets the answer of a converged fit, before the rest is worked out.
    `on_approximation` gets a whole approximate fit before the chains start, if the model has one.
    """

    def hand_over(approximation: Outcome, its_settings: Settings) -> None:
        assert on_approximation is not None
        on_approximation(_finished(approximation, its_settings, progress))

    early = hand_over if on_approximation else None
    outcome = kind_of(model).infer(model, window, settings, progress, early)
    return _finished(outcome, settings, progress, on_answer)


def fit_of_external(outcome: Outcome, settings: Settings) -> Fit:
    """Run steps 4 to 6 of `fit` on the draws of a user's own sampler."""
    how_sampled = {
        "method": EXTERNAL,
        "chains": outcome.chains,
        "draws": len(outcome.quantities.draws) // outcome.chains,
    }
    summary = _summary_with_answer(outcome, settings)
    summary["method"] = EXTERNAL
    summary["settings"] |= how_sampled
    return _with_verdict(_fit_with_evidence(outcome, settings, summary, silent))


def _finished(
    outcome: Outcome,
    settings: Settings,
    progress: Progress,
    on_answer: Callable[[str], object] | None = None,
) -> Fit:
    """Run steps 4 to 6 of `fit`."""
    summary = _summary_with_answer(outcome, settings)
    if on_answer and summary["converged"]:
        on_answer(summary["answer"])
    return _with_verdict(_fit_with_evidence(outcome, settings, summary, progress))


def _summary_with_answer(outcome: Outcome, settings: Settings) -> Summary:
    draws = outcome.quantities.draws
    summary = summarised(outcome, settings)
    answer = fit_answer(draws.model, draws.window, summary["estimates"], summary["derived"])
    summary["answer"] = flagged(answer, summary["converged"])
    return summary


def _fit_with_evidence(
    outcome: Outcome, settings: Settings, summary: Summary, progress: Progress
) -> Fit:
    progress("Summarising", 0, 0)  # a stage with no steps to count
    draws = outcome.quantities.draws
    evidence = kind_of(draws.model).evidence(draws, settings)
    fitted = Fit(to_tree(outcome, evidence, summary), draws.model)
    reuse(fitted, draws)  # so that the paths already solved are not solved again
    return fitted


def _with_verdict(fitted: Fit) -> Fit:
    draws = draws_in(fitted)
    cautions = design_of(draws.window).cautions(draws)
    notes = [*fitted.summary["notes"], *answer_notes(fitted), *cautions]
    return annotated(fitted, verdict=verdict_of(fitted), notes=notes)
