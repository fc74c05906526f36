"""Gives a model and its data to NumPyro's own tools, or to a user's own program."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace

from bayes_reopen._api.preparing import Given, prepare
from bayes_reopen._arguments import DateLike, checked_types
from bayes_reopen._priors import Prior
from bayes_reopen.data.files.options import Data
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import window_options
from bayes_reopen.observation.diseases import Disease


@checked_types
def numpyro_program(
    model: Model | str,
    data: Given = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    solver: str = "auto",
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
) -> Callable[..., None]:
    """Return the NumPyro program that `fit` would sample, bound to its data.

    Args:
        model: A built-in model's name, "path/to/file.py:name", or a `Model`.
        data: Counts, or the names of regions, as for `fit`.
        priors: Other priors, by parameter. A number fixes a parameter.
        solver: The ODE solver: "rk4", "tsit5" or "kvaerno", or "auto" to choose by a trial.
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
        A NumPyro model. It takes `condition=False` to leave the reports unobserved, and
        `whiten=False` for the plain parameterisation, which prior predictive draws need.
        `Predictive` can give it a fit's saved parameters.

    Example:
        >>> program = br.numpyro_program("qsir", "Arizona")
        >>> predictive = numpyro.infer.Predictive(program, num_samples=100)
        >>> prior = predictive(jax.random.key(0), condition=False, whiten=False)
    """
    specified, window = prepare(model, data, priors, window_options(locals()))
    settings = Settings(solver=solver)  # this checks the solver's name
    return kind_of(specified).program(specified, window, settings.solver)


@checked_types
def model_data(
    model: Model | str,
    data: Given = None,
    *,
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
) -> SimpleNamespace:
    """Return the arrays that `fit` gives a model, for a program like those in inference/.

    Args:
        model: A built-in model's name, "path/to/file.py:name", or a `Model`.
        data: Counts, or the names of regions, as for `fit`.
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
        A namespace with the model's constants, such as `population`, `reopen_day` and `last_day`.
        `reports` has, for each series, the `count` in each period of days (`start`, `end`].
        `weekday` lists the series that have a weekday pattern. Daily arrays are padded beyond
        `last_day`, to `n_days`.

    Example:
        >>> data = br.model_data("qsir", "Arizona")
        >>> data.reports["cases"].count
    """
    specified, window = prepare(model, data, None, window_options(locals()))
    return kind_of(specified).program_data(specified, window)
