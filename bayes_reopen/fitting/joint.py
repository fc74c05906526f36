"""The joint model's way of doing each step: see `ModelKind`."""

import dataclasses
import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from types import SimpleNamespace

import numpy as np
import xarray as xr

from bayes_reopen._arguments import Progress
from bayes_reopen._jax.threads import on_all_cores
from bayes_reopen._priors import Prior
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.policies import RegionSet
from bayes_reopen.dynamics.simulate import Engine
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.external import ExternalDraws
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.nuts import is_short, run_nuts
from bayes_reopen.fitting.outcome import Derived, Outcome, Quantities
from bayes_reopen.fitting.point import OPTIMISED
from bayes_reopen.fitting.protocol import Evidence
from bayes_reopen.fitting.svi import run_svi
from bayes_reopen.joint import plans, predictive, prior, programs, scenarios
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.density import JointDensity
from bayes_reopen.joint.estimates import estimates_of
from bayes_reopen.joint.laplace.approximation import Approximation
from bayes_reopen.joint.posterior import JointDraws
from bayes_reopen.joint.recentring import recentred
from bayes_reopen.joint.refits import LAPLACE_DRAWS, Estimator
from bayes_reopen.joint.specification import JointModel, joint_model
from bayes_reopen.modelling.adapting import selected_window
from bayes_reopen.modelling.draws import REPRODUCTION, Arrays
from bayes_reopen.modelling.scenario import Scenario
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.sampling.nuts import Sampler
from bayes_reopen.scenarios.baselines import Baseline, check_baseline
from bayes_reopen.scenarios.counterfactual import PairedPaths, draws_to_run, paired_result
from bayes_reopen.scenarios.families import Runner, run_families
from bayes_reopen.scenarios.forward import LEAST_PATHS, Arms
from bayes_reopen.scenarios.plans.schedule import BestSchedule, Constraints, Planner, best_schedule

_PRIOR_PATHS = 100
_PILOT_WARM_UP = 25  # transitions of each chain
_PILOT_DRAWS = 400  # over all the chains


class JointQuantities(Quantities):
    """Everything that is reported about some draws of the joint model. Curves are weekly."""

    every = 7

    @cached_property
    def _derived(self) -> Derived:
        names = [*(stream.series for stream in self.draws.model.observed), REPRODUCTION]

        def of_chunk(numbered: tuple[int, JointDraws]) -> Derived:
            index, chunk = numbered
            chunk = dataclasses.replace(chunk)  # a copy, whose daily curves are freed afterwards
            # Every seventh day, counted back from the last so that the last is among them.
            weekly = {
                name: chunk.curves[name][:, ::-7][:, ::-1].astype(np.float32) for name in names
            }
            estimates = {k: v.copy() for k, v in estimates_of(chunk, self.seed + index).items()}
            return Derived(estimates, values={}, curves=weekly, daily={})

        return Derived.joined(on_all_cores(of_chunk, enumerate(self.draws.chunks())))

    @cached_property
    def parameters(self) -> Arrays:
        """The parameters that the model's priors list, including those that are fixed."""
        model = self.draws.model
        fixed = {name: np.full(len(self.draws), value) for name, value in model.fixed.items()}
        return {name: (fixed | self.draws.params)[name] for name in model.priors}

    @property
    def vectors(self) -> Arrays:
        """All other sample sites."""
        return {k: v for k, v in self.draws.params.items() if k not in self.draws.model.priors}

    @property
    def dimensions(self) -> dict[str, list[str]]:
        """The parameters that have a value for each region."""
        return {name: ["region"] for name in self.draws.params if name.endswith("_noise_ratios")}

    @property
    def fit_error(self) -> dict[str, float]:
        """How far the main series' median is from its reports."""
        return predictive.fit_error(self.draws)

    @property
    def solver(self) -> None:
        """It solves no differential equation."""


class JointKind:
    """A regression of growth rates, fitted by its Laplace approximation and then by NUTS."""

    format_version = 2

    def check_method(self, model: JointModel, method: str) -> None:
        """Refuse the point fit and the bootstrap, which belong to the compartmental models."""
        if method in OPTIMISED:
            raise InputError(
                f"{model.name} has no {method} fit. For a quick answer, use {flag.method} laplace."
            )

    def specify(
        self,
        model: JointModel,
        data: Counts | RegionSet,
        request: Request,
        priors: Mapping[str, Prior] | None,
        *,
        need_reopening: bool = True,
    ) -> tuple[JointModel, Window]:
        """Choose the window, and return the model of its regions, series and policies."""
        window = selected_window(model, data, request)
        return joint_model(window).with_priors(**priors or {}), window

    def rebuild(self, model: JointModel, window: Window, priors: Mapping[str, str]) -> JointModel:
        """Return the model of a window, with these priors."""
        return joint_model(window).with_priors(**priors)

    def infer(
        self,
        model: JointModel,
        window: Window,
        settings: Settings,
        progress: Progress,
        on_approximation: Callable[[Outcome, Settings], object] | None = None,
    ) -> Outcome:
        """Find the Laplace approximation, and unless that is the method, sample with its help."""
        estimator = Estimator(JointData(model, window))
        fitted = estimator.find(progress)

        quantities_of = partial(_quantities, estimator, settings.seed)

        def approximate(count: int) -> Outcome:
            progress("Drawing from the Laplace approximation", 0, 0)  # no steps to count
            diagnostics = {"draws": count, "rounds": fitted.rounds, "last_move": fitted.last_move}
            sites = estimator.draw(count, settings.seed)
            return Outcome(quantities_of(sites), diagnostics, fitted.problems)

        if settings.method == "laplace":
            return approximate(settings.draws or LAPLACE_DRAWS)
        if on_approximation:
            laplace = dataclasses.replace(settings, method="laplace", draws=None)
            on_approximation(approximate(LAPLACE_DRAWS), laplace)
        progress("Compiling", 0, 0)
        if settings.method == "svi":
            return run_svi(JointDensity(fitted), quantities_of, settings, progress)
        if not is_short(settings):
            fitted = _after_a_pilot_run(fitted, settings, progress)
        return run_nuts(JointDensity(fitted), quantities_of, settings, progress)

    def evidence(self, draws: JointDraws, settings: Settings) -> Evidence:
        """Return the real reports, and their predictions by the posterior and by the prior."""
        rng = np.random.default_rng(settings.seed)
        replicas = predictive.replicate(draws, rng)
        named = prior.named_prior_draws(draws.model, LEAST_PATHS, rng)
        # Predictions are slow, so only the first of the prior's draws have them.
        of_prior = _prior_evidence(draws.estimator, _PRIOR_PATHS, rng)
        for name, values in (of_prior.prior or {}).items():
            named[name][:_PRIOR_PATHS] = values
        return of_prior._replace(
            replicas={name: series.replicated for name, series in replicas.items()},
            log_likelihood={name: series.log_likelihood for name, series in replicas.items()},
            log_prior=draws.prior_densities(),
            prior=named,
        )

    def draws(
        self, model: JointModel, window: Window, params: Arrays, constants: Arrays
    ) -> JointDraws:
        """Return saved draws. Their data are made from the window again."""
        return JointDraws(Estimator(JointData(model, window)), params)

    def prior_draws(self, draws: JointDraws, saved: Arrays) -> JointDraws:
        """Draw from the prior afresh, since a fit saves no prior draws of the latent sites."""
        sites = prior.prior_draws(draws.data, _PRIOR_PATHS, np.random.default_rng(0))
        return JointDraws(draws.estimator, sites)

    def simulate(
        self,
        draws: JointDraws,
        scenario: Scenario,
        until: dt.date | None,
        engine: Engine,
        paths: int | None,
        seed: int,
        baseline: Baseline,
        in_full: bool,
    ) -> PairedPaths:
        """Simulate the fitted course and a change from it. By default each draw has one path."""
        check_baseline(draws, scenario, baseline, until)
        experiment = scenarios.experiment_of(draws, scenario)
        experiment = experiment._replace(until=until or experiment.until)
        draws = draws_to_run(draws, experiment, engine, paths, seed, len(draws))
        last_day = draws.window.day(experiment.until)
        # The first run has no changes, and so is the fitted course.
        arms = scenarios.forward(draws, [(), experiment.changes], last_day, engine, seed, in_full)
        return paired_result(draws, experiment, Arms(*arms))

    def families(
        self,
        draws: JointDraws,
        names: Sequence[str] | None,
        paths: int | None,
        seed: int,
        level: float,
    ) -> dict[str, xr.Dataset]:
        """Simulate the policies later, less, and not at all."""
        runner = Runner(scenarios.experiment_of, partial(scenarios.forward, engine="sde"))
        return run_families(draws, names, paths, seed, level, runner)

    def forecast(self, draws: JointDraws, ends: np.ndarray, seed: int) -> Arrays:
        """Continue the trends, with feedback from the forecast's own reports."""
        return predictive.weekly_reports(draws, ends, seed)

    def plan(self, draws: JointDraws, constraints: Constraints, progress: Progress) -> BestSchedule:
        """Search among levels of the policies that are the same in all regions."""
        planner = Planner(plans.series_of(draws), plans.JointSimulator)
        return best_schedule(draws, constraints, progress, planner)

    def program(self, model: JointModel, window: Window, solver: str) -> Callable[..., None]:
        """Return the program, bound to its data."""
        return programs.bound_program(Estimator(JointData(model, window)))

    def program_data(self, model: JointModel, window: Window) -> SimpleNamespace:
        """Return the arrays that a plain program needs."""
        return programs.plain_data(JointData(model, window))

    def adopt(
        self, model: JointModel, window: Window, external: ExternalDraws, settings: Settings
    ) -> Outcome:
        """Take the program's sample sites from the draws, or compute them from whitened ones."""
        estimator = Estimator(JointData(model, window))
        one_draw = prior.prior_draws(estimator.data, 1, np.random.default_rng(0))
        shapes = {name: values.shape[1:] for name, values in one_draw.items()}
        # "seeds" is one of the model's own sites. Draws that have those need no converting.
        if programs.WHITENED in external.variables and "seeds" not in external.variables:
            target = JointDensity(estimator.approximation)
            selection = external.selected({programs.WHITENED: (target.density.size,)})
            sites = target.parameters(selection.rows[programs.WHITENED])
        else:
            selection = external.selected(external.matching([shapes]))
            sites = selection.rows
        selection.require_support(prior.is_supported(model, sites), model.priors)
        return selection.outcome(_quantities(estimator, settings.seed, sites), [programs.WHITENED])

    def prior_evidence(self, model: JointModel, window: Window, count: int, seed: int) -> Evidence:
        """Simulate reports from the prior."""
        estimator = Estimator(JointData(model, window))
        return _prior_evidence(estimator, count, np.random.default_rng(seed))


def _after_a_pilot_run(
    fitted: Approximation, settings: Settings, progress: Progress
) -> Approximation:
    """Run short chains, and return the approximation moved to where their draws are."""

    def pilot_progress(_: str, done: int, total: int) -> None:
        progress("Pilot run", done, total)

    target = JointDensity(fitted)
    pilot = Sampler(target, settings.seed, settings.chains, pilot_progress)
    pilot.tune_step_sizes(_PILOT_WARM_UP)
    pilot.sample(math.ceil(_PILOT_DRAWS / settings.chains))
    points = [draw.point for chain in pilot.draws for draw in chain]
    positions = np.array([point.position for point in points])
    gradients = np.array([point.gradient for point in points])
    return recentred(fitted, positions, gradients)


def _quantities(estimator: Estimator, seed: int, sites: Arrays) -> Quantities:
    # Single precision is ample for the many innovations, and halves the saved file.
    compact = {k: v if v.ndim == 1 else v.astype(np.float32) for k, v in sites.items()}
    return JointQuantities(JointDraws(estimator, compact), seed)


def _prior_evidence(estimator: Estimator, count: int, rng: np.random.Generator) -> Evidence:
    """Predict the reports from the prior. As in the program, feedback reads the real ones."""
    draws = JointDraws(estimator, prior.prior_draws(estimator.data, count, rng))
    with np.errstate(divide="ignore", over="ignore"):  # an outbreak may die out, or explode
        replicas = predictive.replicate(draws, rng)
    return Evidence(
        constants={},
        observed=_observed(draws, replicas),
        prior={name: draws.params[name] for name in draws.model.free},
        prior_replicas={name: series.replicated for name, series in replicas.items()},
    )


def _observed(draws: JointDraws, replicas: Mapping[str, predictive.Replicas]) -> xr.Dataset:
    """Return the real reports alone, each labelled with its region and date."""
    dates = draws.window.table.index.to_numpy()
    observed = xr.Dataset()
    for name, series in replicas.items():
        labels = {
            f"{name}_region": np.array(draws.model.labels)[series.region],
            f"{name}_date": dates[series.end],
            f"{name}_days": series.days,
        }
        coords = {key: (f"{name}_report", values) for key, values in labels.items()}
        observed[name] = xr.DataArray(series.reported, coords, [f"{name}_report"])
    return observed
