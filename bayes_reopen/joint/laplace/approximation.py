"""The search for the Laplace approximation, round by round, until it stops moving.

A round linearises the model at the current path, which is a value of the coefficients and random
effects. It then solves the linear mixed model, and moves the path and the hyperparameters. The
working reports are normal stand-ins for the counts, on the log scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bayes_reopen._arguments import Progress, silent
from bayes_reopen._jax.threads import stop_if_abandoned
from bayes_reopen.joint.data.panel import Panel
from bayes_reopen.joint.laplace import weights
from bayes_reopen.joint.laplace.coefficients import CoefficientSpace
from bayes_reopen.joint.laplace.hyperparameters import HyperSpace, newton_step
from bayes_reopen.joint.laplace.linearisation import Path, linearise
from bayes_reopen.joint.laplace.mixed_model import ByTerm, MixedModel
from bayes_reopen.joint.laplace.weights import Belief, WorkingReports
from bayes_reopen.joint.model import daily_growth
from bayes_reopen.joint.parameters import noise_of
from bayes_reopen.joint.random_effects import layout_of, packed_effects
from bayes_reopen.joint.specification import JointModel

# It has converged when a whole step would move nothing by more than this many posterior sds.
TOLERANCE = 0.1
MOST_ROUNDS = 80
# The most that one round moves a hyperparameter, and the log of a coefficient that is nonlinear.
_LARGEST_HYPER_STEP = 0.7
_LARGEST_LOG_STEP = 0.3
# Limits on the posterior of a report's log mean, which keep the quadrature over it finite.
_LOG_MEAN_RANGE = (-30.0, 30.0)
_SD_RANGE = (1e-3, 3.0)
# The damping is the share of a whole step that is taken. It shrinks after a step that undoes more
# than `_REVERSED_SHARE` of the last one, and otherwise grows back towards 1.
_REVERSED_SHARE = 0.3
_DAMPING_SHRINKAGE = 0.6
_DAMPING_GROWTH = 1.15
_LEAST_DAMPING = 0.25


class State(NamedTuple):
    """All that one round hands to the next."""

    path: Path
    hyper: Float[np.ndarray, " hyper"]
    reports: WorkingReports
    innovation_sds: ByTerm


@dataclass(frozen=True, eq=False)
class Solution:
    """The linear mixed model at one state, and its posterior means.

    `response` is the working reports less `intercept`. `innovations` are standardised, with a last
    axis of length 1. `fitted` is the log of each report's mean.
    """

    mixed: MixedModel
    intercept: Float[np.ndarray, "block region report"]
    response: Float[np.ndarray, "block region report"]
    innovations: ByTerm
    fitted: Float[np.ndarray, "block region report"]
    path: Path

    @property
    def residual(self) -> Float[np.ndarray, "block region report"]:
        """The working reports less their fitted values."""
        return self.response + self.intercept - self.fitted

    def beliefs(self, n_series: int) -> list[Belief]:
        """Return the posterior of the log means, for each series."""
        precision = np.where(self.mixed.precision > 0, self.mixed.precision, 1)
        sd = np.sqrt(self.mixed.leverage.clip(0) / precision).clip(*_SD_RANGE)
        means = np.split(self.fitted.clip(*_LOG_MEAN_RANGE), n_series, axis=-1)
        return list(map(Belief, means, np.split(sd, n_series, axis=-1)))


@dataclass(frozen=True, eq=False)
class Approximation:
    """A normal posterior of the hyperparameters, and the mixed model at their mode.

    `last_move` is the largest step that another round would have taken, in posterior sds.
    """

    space: CoefficientSpace
    panel: Panel
    state: State
    solution: Solution
    hyper_covariance: Float[np.ndarray, "hyper hyper"]
    rounds: int
    last_move: float

    @property
    def model(self) -> JointModel:
        """The model that is approximated."""
        return self.space.model

    @property
    def problems(self) -> list[str]:
        """Why it cannot be trusted, if its search did not converge."""
        if self.last_move < TOLERANCE:
            return []
        return [
            f"after {self.rounds} rounds the Laplace approximation was still moving by "
            f"{self.last_move:.2f} standard deviations, and the limit is {TOLERANCE}"
        ]


def solve(space: CoefficientSpace, panel: Panel, state: State) -> Solution:
    """Linearise at the state's path, and solve the mixed model."""
    design, intercept = linearise(space, panel, state.path)
    prior_mean, prior_sd = space.working_prior
    terms = HyperSpace(space.model).terms(panel, state.hyper)
    mixed = MixedModel(design, state.reports.precision, terms, state.innovation_sds, prior_sd)

    response = (state.reports.response - intercept)[..., None]
    fixed = mixed.fixed_covariance @ mixed.fixed_score(response)
    innovations = mixed.innovations(response - design.fixed @ fixed)
    fitted = intercept + (design.fixed @ fixed + mixed.predict(innovations))[..., 0]

    unscaled = {
        name: state.innovation_sds[name] * mean[..., 0] for name, mean in innovations.items()
    }
    effects = packed_effects(terms, unscaled, layout_of(space.model, panel))
    path = Path(prior_mean + fixed[:, 0], effects)
    return Solution(mixed, intercept, response[..., 0], innovations, fitted, path)


def approximate(
    model: JointModel, panel: Panel, start: State | None = None, progress: Progress = silent
) -> Approximation:
    """Find the approximation, from the data alone or from the state of a similar fit."""
    space = CoefficientSpace.of(model, panel)
    hyper_space = HyperSpace(model)
    state = start or _first_state(space, panel)
    damping = 1.0
    last_steps = np.zeros(hyper_space.size + len(state.path.coefficients))
    last_fitted = np.full(state.reports.precision.shape, np.inf)

    for rounds in range(1, MOST_ROUNDS + 1):
        stop_if_abandoned()
        progress(f"Laplace approximation, round {rounds}", 0, 0)
        solution = solve(space, panel, state)
        mixed = solution.mixed
        beliefs = solution.beliefs(len(model.observed))
        newton = newton_step(hyper_space, panel, state.hyper, mixed, solution.innovations, beliefs)

        # Measure the round: each parameter's step, and the root mean square of the fitted values'.
        coefficient_step = solution.path.coefficients - state.path.coefficients
        variances = np.append(newton.covariance.diagonal(), mixed.fixed_covariance.diagonal())
        steps = np.append(newton.step, coefficient_step) / np.sqrt(variances)
        fitted_sds = np.concatenate([belief.sd for belief in beliefs], axis=-1)
        fitted_steps = ((solution.fitted - last_fitted) / fitted_sds)[mixed.precision > 0]
        move = max(np.abs(steps).max(), np.sqrt(np.mean(fitted_steps**2)) / damping)
        if move < TOLERANCE or np.isnan(move) or rounds == MOST_ROUNDS:
            break

        # A step that reverses the last one shows that both were too long.
        is_reversed = steps @ last_steps < -_REVERSED_SHARE * (last_steps @ last_steps)
        if is_reversed:
            damping = max(_DAMPING_SHRINKAGE * damping, _LEAST_DAMPING)
        else:
            damping = min(_DAMPING_GROWTH * damping, 1.0)
        last_steps = steps
        last_fitted = solution.fitted
        hyper_share = min(damping, _LARGEST_HYPER_STEP / np.abs(newton.step).max())
        state = state._replace(hyper=state.hyper + hyper_share * newton.step)
        state = advance(space, panel, state, solution, damping)
    return Approximation(space, panel, state, solution, newton.covariance, rounds, float(move))


def _first_state(space: CoefficientSpace, panel: Panel) -> State:
    """Fit the logs of the counts, with the hyperparameters at their prior medians."""
    hyper_space = HyperSpace(space.model)
    hyper = hyper_space.prior_medians()
    effects = np.zeros((*panel.seed_centre.shape, layout_of(space.model, panel).size))
    state = State(
        path=Path(space.working_prior[0], effects),
        hyper=hyper,
        reports=_joined([weights.first_working_reports(reports) for reports in panel.reports]),
        innovation_sds={t.name: np.ones(t.shape(panel)) for t in hyper_space.terms(panel, hyper)},
    )
    return state._replace(path=_next_path(space, state.path, solve(space, panel, state).path, 1.0))


def advance(
    space: CoefficientSpace,
    panel: Panel,
    state: State,
    solution: Solution,
    damping: float,
    innovation_sds: Callable[..., np.ndarray] = weights.innovation_sds,
) -> State:
    """Move the path towards the solution's, and renew the normal stand-ins."""
    model = space.model
    values = HyperSpace(model).values(state.hyper)
    beliefs = solution.beliefs(len(model.observed))
    renewed = [
        weights.working_reports(reports, noise_of(values, stream.series), belief)
        for stream, reports, belief in zip(model.observed, panel.reports, beliefs, strict=True)
    ]
    sds = dict(state.innovation_sds)
    for name in (term.name for term in solution.mixed.terms if term.has_heavy_tails):
        variance = np.einsum("bukk->buk", solution.mixed.innovation_covariances[name])
        target = innovation_sds(sds[name], solution.innovations[name][..., 0], variance)
        sds[name] = sds[name] * (target / sds[name]) ** damping
    path = _next_path(space, state.path, solution.path, damping)
    return State(path, state.hyper, state.reports.towards(_joined(renewed), damping), sds)


def _next_path(space: CoefficientSpace, path: Path, target: Path, damping: float) -> Path:
    """Move along the way to a path, but not far in the coefficients that act nonlinearly."""
    step = target.coefficients - path.coefficients
    # A series' ascertainment, `_found`, is held as a log too, but adds to log reports exactly.
    is_curved = [name in space.logged and not name.endswith("_found") for name in space.names]
    longest = np.abs(step[: len(is_curved)][is_curved]).max(initial=1e-9)
    share = min(damping, _LARGEST_LOG_STEP / longest)
    return Path(
        path.coefficients + share * step, path.effects + share * (target.effects - path.effects)
    )


def _joined(by_series: list[WorkingReports]) -> WorkingReports:
    return WorkingReports._make(np.concatenate(part, -1) for part in zip(*by_series, strict=True))


def start_from(fitted: Approximation, model: JointModel, panel: Panel) -> State:
    """Return a fit's state as the start for a refit with other policies, priors or reports.

    The policies' coefficients begin at their prior means, and the trends take up the difference,
    so that the path of infections stays the same.
    """
    space = CoefficientSpace.of(model, panel)
    coefficients = space.working_prior[0].copy()
    for index, name in enumerate(space.names):
        if name in fitted.space.names and not name.endswith("_effect"):
            coefficients[index] = fitted.solution.path.coefficients[fitted.space.names.index(name)]

    layout = layout_of(model, panel)
    old_layout = layout_of(fitted.model, fitted.panel)
    old_path = fitted.solution.path
    effects = np.zeros((*panel.seed_centre.shape, layout.size))
    for columns, old_columns in zip(layout, old_layout, strict=True):
        if columns is not layout.policy:
            effects[..., columns] = old_path.effects[..., old_columns]
    old_growth = daily_growth(
        fitted.space.coefficients(old_path.coefficients),
        old_layout.unpack(old_path.effects),
        fitted.panel.covariates,
    )
    growth = daily_growth(
        space.coefficients(coefficients), layout.unpack(effects), panel.covariates
    )
    days_to_knots = np.linalg.pinv(panel.covariates.knot_basis)
    effects[..., layout.trend] += (old_growth - growth) @ days_to_knots

    hyper = _carried_hyperparameters(fitted, model)
    sds = {}
    for term in HyperSpace(model).terms(panel, hyper):
        sds[term.name] = np.ones(term.shape(panel))
        if term.has_heavy_tails and term.name in fitted.state.innovation_sds:
            sds[term.name] = fitted.state.innovation_sds[term.name]
    observed = np.concatenate([reports.observed for reports in panel.reports], axis=-1)
    working = fitted.state.reports._replace(precision=fitted.state.reports.precision * observed)
    return State(Path(coefficients, effects), hyper, working, sds)


def _carried_hyperparameters(
    fitted: Approximation, model: JointModel
) -> Float[np.ndarray, " hyper"]:
    """Return another model's hyperparameters, at the fitted values of those that both have."""
    old_space = HyperSpace(fitted.model)
    old_values = old_space.site_values(fitted.state.hyper)
    space = HyperSpace(model)
    hyper = space.prior_medians()
    for index, (name, prior) in enumerate(space.priors.items()):
        if name in old_values and prior.low < old_values[name] < prior.high:
            hyper[index] = prior.unconstrain(old_values[name])
    # The rest of the vector is the regions' noise ratios, which both models have.
    hyper[len(space.priors) :] = fitted.state.hyper[len(old_space.priors) :]
    return hyper
