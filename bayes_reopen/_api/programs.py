"""Gives a model and its data to a user's own tools, and takes their draws back."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import xarray as xr

from bayes_reopen._api.fitting import fit_of_external
from bayes_reopen._api.preparing import Given, prepare
from bayes_reopen._arguments import DateLike, checked_types
from bayes_reopen._intervals import DEFAULT_LEVEL
from bayes_reopen._priors import Prior
from bayes_reopen.data.files.options import Data
from bayes_reopen.fitting.external import ExternalDraws
from bayes_reopen.fitting.kinds import kind_of
from bayes_reopen.fitting.methods import DATE_ERROR, Settings
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.window import window_options
from bayes_reopen.observation.diseases import Disease
from bayes_reopen.results.fit import Fit
from bayes_reopen.results.record import prior_tree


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


@checked_types
def from_draws(
    model: Model | str,
    data: Given,
    draws: Mapping[str, Any],
    *,
    priors: Mapping[str, Prior] | None = None,
    solver: str = "auto",
    seed: int = 0,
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
    """Make a whole fit from your own sampler's draws of `numpyro_program`, or of a plain program.

    Give the same model, data, priors and options as the program had. The draws are checked, and the
    diagnostics, the answer and the verdict are computed from them as `fit` computes its own.

    Args:
        model: A built-in model's name, "path/to/file.py:name", or a `Model`.
        data: Counts, or the names of regions, as for `fit`.
        draws: The constrained values of the program's sites, without the warm-up. Give a DataTree
            with a `posterior` and any `sample_stats`, or a dict of arrays by chain and draw, in
            which "diverging" may mark divergences. Arrays by draw alone are taken as one chain.
        priors: Other priors, by parameter. A number fixes a parameter.
        solver: The ODE solver: "rk4", "tsit5" or "kvaerno", or "auto" to choose by a trial.
        seed: The seed of the simulations.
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
        A fit whose method is "external". Check `converged`, as for any other.

    Example:
        >>> program = br.numpyro_program("qsir", "Arizona")
        >>> mcmc = MCMC(NUTS(program), num_warmup=500, num_samples=1000, num_chains=4)
        >>> mcmc.run(jax.random.key(0))
        >>> fit = br.from_draws("qsir", "Arizona", mcmc.get_samples(group_by_chain=True))
    """
    options = window_options(locals())
    settings = Settings(seed=seed, solver=solver, date_error=date_error, interval=interval)
    external = ExternalDraws.of(draws)
    specified, window = prepare(model, data, priors, options)
    outcome = kind_of(specified).adopt(specified, window, external, settings)
    return fit_of_external(outcome, settings)


@checked_types
def prior_predictive(
    model: Model | str,
    data: Given = None,
    *,
    priors: Mapping[str, Prior] | None = None,
    draws: int = 500,
    seed: int = 0,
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
) -> xr.DataTree:
    """Simulate the reports that a model's priors predict on the data's dates, before any fit.

    Args:
        model: A built-in model's name, "path/to/file.py:name", or a `Model`.
        data: Counts, or the names of regions, as for `fit`.
        priors: Other priors, by parameter. A number fixes a parameter.
        draws: The number of draws.
        seed: The seed of the random numbers.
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
        The groups `prior`, `prior_predictive` and `observed_data`, for `plot` or for ArviZ. Each
        report is for the `<series>_days` days up to its `<series>_date`. A draw whose equations
        cannot be solved has NaN.

    Example:
        >>> prior = br.prior_predictive("qsir", "Arizona")
        >>> br.plot(prior)
    """
    options = window_options(locals())
    settings = Settings(seed=seed, draws=draws)  # this checks both
    specified, window = prepare(model, data, priors, options)
    evidence = kind_of(specified).prior_evidence(specified, window, draws, settings.seed)
    return prior_tree(evidence, specified, window)
