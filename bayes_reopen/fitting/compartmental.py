"""A compartmental model's way of doing each step: see `ModelKind`.

A program is "whitened" if it uses the model's reparameterisation, and "plain" if it samples the
priors as they are declared. Replicas are reports simulated from a draw.
"""

import dataclasses
from collections.abc import Callable, Mapping
from types import SimpleNamespace

import numpy as np
import xarray as xr

from bayes_reopen._arguments import Progress
from bayes_reopen._jax.handlers import substituted
from bayes_reopen._priors import is_fixed, resolve
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError, option
from bayes_reopen.fitting.bootstrap import require_bootstrap
from bayes_reopen.fitting.checking import Checked, check_outcome, checked
from bayes_reopen.fitting.external import ExternalDraws
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome, Quantities
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.fitting.protocol import Evidence
from bayes_reopen.fitting.solver_choice import POSTERIOR, settle, try_solver
from bayes_reopen.fitting.steps import run
from bayes_reopen.modelling.adapting import adapted, fingerprinted, specified
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.predictive import prior_densities, prior_replicas, replicate
from bayes_reopen.modelling.program import Inputs, inputs_for, program
from bayes_reopen.modelling.sites import at_sites, shapes_of
from bayes_reopen.modelling.target import prior_parameters, site_names
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.periods import Periods
from bayes_reopen.scenarios.counterfactual import paired_paths
from bayes_reopen.scenarios.families import run_families
from bayes_reopen.scenarios.forward import LEAST_PATHS
from bayes_reopen.scenarios.plans.schedule import BestSchedule, Constraints, Planner, best_schedule
from bayes_reopen.scenarios.plans.simulator import series_of, simulator_of
from bayes_reopen.scenarios.predictive import weekly_reports

_COARSE_PROGRAM = (
    "The solver of `numpyro_program` is too coarse for these draws. If they came from that "
    'program, sample again with solver="tsit5".'
)


class CompartmentalKind:
    """Compartments and flows, with an ODE in the likelihood and an SDE for scenarios."""

    format_version = 1
    specify = staticmethod(specified)
    simulate = staticmethod(paired_paths)
    families = staticmethod(run_families)
    forecast = staticmethod(weekly_reports)

    def check_method(self, model: Model, method: str) -> None:
        """Refuse the Laplace approximation, and a bootstrap where the paper has none."""
        require_bootstrap(model, method)
        if method == "laplace":
            raise InputError(
                f"{model.name} has no Laplace approximation. Use {option('method', 'nuts')} or "
                f"{option('method', 'svi')}."
            )

    def rebuild(self, model: Model, window: Window, priors: Mapping[str, str]) -> Model:
        """Return the model as it is for a window, with these priors."""
        return fingerprinted(adapted(model, window).with_saved_priors(priors), window)

    def infer(
        self,
        model: Model,
        window: Window,
        settings: Settings,
        progress: Progress,
        on_approximation: Callable[[Outcome, Settings], object] | None = None,
    ) -> Outcome:
        """Check the model, choose its solver, and run the method."""
        self.check_method(model, settings.method)
        return run(model, window, settings, progress)

    def evidence(self, draws: Draws, settings: Settings) -> Evidence:
        """Return the reports, and for a posterior their replicas and the prior's draws."""
        inputs = inputs_for(draws.model, draws.window, whiten=False)
        reports = _without_padding(inputs.reports)
        if settings.method in OPTIMISED:
            return Evidence(inputs.constants, _observed(draws, reports))
        # A model with many groups has small batches, and gets fewer draws of its prior.
        count = min(LEAST_PATHS, 10 * draws.batch)
        of_prior = _prior_evidence(draws.model, draws.window, inputs, count, settings.seed)
        replicas, log_likelihood = replicate(draws, reports, np.random.default_rng(settings.seed))
        return of_prior._replace(
            replicas=replicas, log_likelihood=log_likelihood, log_prior=prior_densities(draws)
        )

    def draws(self, model: Model, window: Window, params: Arrays, constants: Arrays) -> Draws:
        """Return saved draws."""
        return Draws(model, window, constants, params)

    def prior_draws(self, draws: Draws, saved: Arrays) -> Draws:
        """Return some of the prior's draws that the fit saved."""
        return Draws(draws.model, draws.window, draws.constants, saved).take(2 * draws.batch)

    def plan(self, draws: Draws, constraints: Constraints, progress: Progress) -> BestSchedule:
        """Search among the levels of the rates that reopening changes, or of the policies."""
        return best_schedule(draws, constraints, progress, Planner(series_of(draws), simulator_of))

    def program(self, model: Model, window: Window, solver: str) -> Callable[..., None]:
        """Return the program, with a solver that suits the prior."""
        model = checked(model, window, solver).model
        whitened = inputs_for(model, window)
        # Each of these has an entry for the program with `whiten`, and one for that without.
        inputs = {True: whitened, False: whitened._replace(preconditioner={})}
        names = {whiten: site_names(model, inputs[whiten]) for whiten in (True, False)}

        def bound(condition: bool = True, whiten: bool = True) -> None:
            sites, parameters = names[whiten]
            program(model, inputs[whiten], condition, _saved_draw(model, sites, parameters))

        return bound

    def program_data(self, model: Model, window: Window) -> SimpleNamespace:
        """Return the model's constants and the reports."""
        inputs = inputs_for(model, window, whiten=False)
        return SimpleNamespace(
            **inputs.constants,
            n_days=len(inputs.days),
            reports=_without_padding(inputs.reports),
            weekday=window.reporting.weekday,
        )

    def adopt(
        self, model: Model, window: Window, external: ExternalDraws, settings: Settings
    ) -> Outcome:
        """Take the model's parameters from the draws, or compute them from the sample sites."""
        validated = checked(model, window, settings.solver)
        model = validated.model

        # 1. Find which of the three sets of variables the draws have.
        whitened = inputs_for(model, window)
        plain = whitened._replace(preconditioner={})
        whitened_sites = shapes_of(model, whitened).sites
        plain_sites, parameters, _ = shapes_of(model, plain)
        fixed = model.priors.keys() - set(model.free)
        parameters = {name: shape for name, shape in parameters.items() if name not in fixed}
        shapes = external.matching([parameters, whitened_sites, plain_sites])

        # 2. Check them, and turn them into parameters.
        selection = external.selected(shapes)
        computed = at_sites(model, whitened if shapes is whitened_sites else plain, selection.rows)
        selection.require_support(computed.is_supported, model.priors)
        # Given parameters, and not sites, only the fixed values are taken from `computed`.
        params = computed.params | (selection.rows if shapes is parameters else {})

        # 3. Find a solver that suits them, and diagnose them.
        draws = Draws(model, window, plain.constants, params)
        draws, cause = settle(draws, settings.solver, POSTERIOR)
        outcome = selection.outcome(
            Quantities(draws, settings.seed), {*whitened_sites, *plain_sites}
        )
        if cause:
            outcome = dataclasses.replace(outcome, notes=[*outcome.notes, _COARSE_PROGRAM])
        before = Checked(draws.model, validated.warnings, cause or validated.cause)
        return check_outcome(outcome, before, try_solver(draws, POSTERIOR), POSTERIOR.of)

    def prior_evidence(self, model: Model, window: Window, count: int, seed: int) -> Evidence:
        """Check the model as a fit would, and simulate reports from its prior."""
        model = checked(model, window, "auto").model
        return _prior_evidence(model, window, inputs_for(model, window, whiten=False), count, seed)


def _prior_evidence(
    model: Model, window: Window, inputs: Inputs, count: int, seed: int
) -> Evidence:
    rng = np.random.default_rng(seed)
    prior = Draws(model, window, inputs.constants, prior_parameters(model, inputs, count, rng))
    reports = _without_padding(inputs.reports)
    return Evidence(
        constants=inputs.constants,
        observed=_observed(prior, reports),
        prior=prior.params,
        prior_replicas=prior_replicas(prior, reports, rng),
    )


def _without_padding(reports: Mapping[str, Periods]) -> dict[str, Periods]:
    """Return the reports without their padding, and leave out any series that has none."""
    return {name: periods.real() for name, periods in reports.items() if periods.used.any()}


def _observed(draws: Draws, reports: Mapping[str, Periods]) -> xr.Dataset:
    """Label the reports with their last dates, and with the number of days that each covers.

    Each group has its own periods. One with fewer than the others is padded with periods of 0 days.
    """
    dates = draws.window.table.index.to_numpy()
    observed = xr.Dataset()
    for name, periods in reports.items():
        has_groups = periods.end.ndim > 1
        dims = [*draws.model.groups, f"{name}_period"] if has_groups else [f"{name}_date"]
        coords = {
            f"{name}_date": (dims, dates[periods.end]),
            f"{name}_days": (dims, (periods.end - periods.start) * periods.used),
        }
        observed[name] = xr.DataArray(periods.count, coords, dims)
    return observed


def _saved_draw(model: Model, sites: set[str], parameters: set[str]) -> Named | None:
    """Return the parameters that NumPyro's handlers hold, if they are those of a saved fit.

    A fit saves parameters such as a network's weights, and not the sample sites that they were
    computed from. So handlers that hold such parameters, and none of those sites, hold a saved fit.
    """
    fixed = {name: resolve(prior) for name, prior in model.priors.items() if is_fixed(prior)}
    has_computed_parameters = bool(substituted(parameters - sites - fixed.keys()))
    has_their_sites = bool(substituted(sites - parameters))
    if has_their_sites or not has_computed_parameters:
        return None
    draw = fixed | substituted(parameters)
    if missing := sorted(parameters - draw.keys()):
        raise InputError(f"The draws lack {', '.join(missing)}. Give all of the fit's posterior.")
    return draw
