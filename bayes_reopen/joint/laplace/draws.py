"""Draws of every sample site from the Laplace approximation.

The hyperparameters are drawn first. The rest is drawn given them by Matheron's rule: a draw from
the prior is corrected towards the data. The correction uses the mixed model at the mode, so nothing
is factorised again, and the result follows the hyperparameters exactly to first order.

A term of the random effects is its root, a Cholesky factor, times independent innovations. A
policy's build-up c and effect e give its change b = c·e, which the vector of coefficients holds.
"""

import numpy as np
import scipy
from jaxtyping import Float
from scipy import special

from bayes_reopen._priors import parse
from bayes_reopen.joint.laplace.approximation import Approximation, Solution
from bayes_reopen.joint.laplace.coefficients import CoefficientSpace
from bayes_reopen.joint.laplace.hyperparameters import STEP, HyperSpace
from bayes_reopen.joint.laplace.linearisation import Path, log_means
from bayes_reopen.joint.laplace.mixed_model import ByTerm, MixedModel
from bayes_reopen.joint.laplace.weights import reweighted_precision
from bayes_reopen.joint.parameters import noise_of
from bayes_reopen.joint.random_effects import layout_of, packed_effects
from bayes_reopen.joint.scalar_priors import scalar_prior

Sites = dict[str, np.ndarray]  # each with a row a draw
_NUMBERS_AT_ONCE = 1_500_000  # reports times draws in one batch, which bounds the memory
_SWEEPS = 20  # of each short Markov chain
_GRID_POINTS = 300


def draw_sites(fitted: Approximation, count: int, rng: np.random.Generator) -> Sites:
    """Return `count` independent draws of the program's sample sites."""
    hyper_root = np.linalg.cholesky(fitted.hyper_covariance)
    hyper = fitted.state.hyper + rng.standard_normal((count, len(hyper_root))) @ hyper_root.T
    log_noise = (hyper - fitted.state.hyper) @ noise_slopes(fitted).swapaxes(1, 2)
    at_once = max(_NUMBERS_AT_ONCE // fitted.solution.response.size, 10)
    batches = [
        _draw_given_hyperparameters(fitted, hyper[rows], log_noise[:, rows], rng)
        for rows in (slice(first, first + at_once) for first in range(0, count, at_once))
    ]
    sites = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return HyperSpace(fitted.model).site_values(hyper) | sites


def noise_slopes(fitted: Approximation) -> Float[np.ndarray, "series region hyper"]:
    """Return the slopes of the log of the working noise sd, averaged over each region's reports."""
    space = HyperSpace(fitted.model)
    hyper = fitted.state.hyper
    n_regions = len(fitted.model.labels)
    slopes = np.zeros((len(fitted.model.observed), n_regions, space.size))
    for index, belief in enumerate(fitted.solution.beliefs(len(slopes))):
        reports = fitted.panel.reports[index]
        name = fitted.model.observed[index].series
        precisions = [
            reweighted_precision(reports, noise_of(space.values(vector), name), belief)
            for vector in (hyper, *(space.nudged(hyper, k) for k in space.noise_entries(index)))
        ]
        totals = (np.array(precisions) * reports.observed).sum(axis=(1, 3)) + 1e-12
        at_mode = totals[0]
        for entries, nudged in zip(space.noise_entries(index), totals[1:], strict=True):
            columns = np.arange(space.size)[entries]
            # The sd is the precision to the power −1/2.
            slopes[index, np.arange(n_regions), columns] = np.log(at_mode / nudged) / (2 * STEP)
    return slopes


def _draw_given_hyperparameters(
    fitted: Approximation,
    hyper: Float[np.ndarray, "draw hyper"],
    log_noise: Float[np.ndarray, "series draw region"],
    rng: np.random.Generator,
) -> Sites:
    """Draw the coefficients and innovations. `log_noise` is each log noise sd, less the mode's."""
    solution = fitted.solution
    mixed = solution.mixed
    space = fitted.space

    # Draw from the prior. Where its covariance differs from the mode's, so does the best fit.
    roots = _relative_roots(fitted, hyper)
    prior_draws = {}
    for name, root in roots.items():
        sds = mixed.innovation_sds[name]
        mean = solution.innovations[name][..., 0]
        # With A the draw's root in the mode's standardised innovations, and z standard normal, this
        # is A·z + (A·Aᵀ − I)·mean. The second part moves the best fit.
        pulled = (mean / sds) @ root[:, None] * sds + rng.standard_normal((len(hyper), *sds.shape))
        prior_draws[name] = np.moveaxis((pulled * sds) @ root[:, None].mT / sds - mean, 0, -1)
    # The same for the reports' noise, whose A is the ratio of its sd to the mode's.
    n_periods = solution.response.shape[-1] // len(log_noise)
    noise_ratio = np.exp(np.repeat(log_noise.transpose(2, 0, 1), n_periods, axis=1))
    noise_sd = np.where(mixed.precision > 0, mixed.precision, np.inf)[..., None] ** -0.5
    noise = noise_ratio * noise_sd * rng.standard_normal((*mixed.precision.shape, len(hyper)))
    noise += (noise_ratio**2 - 1) * solution.residual[..., None]

    # Correct them towards the data: first the coefficients, and then the innovations given those.
    unexplained = solution.response[..., None] - noise - mixed.predict(prior_draws)
    vectors, build_ups = draw_coefficients(space, mixed, mixed.fixed_score(unexplained).T, rng)
    fixed_part = mixed.design.fixed @ (vectors - space.working_prior[0]).T
    corrections = mixed.innovations(unexplained - fixed_part)
    innovations = {name: prior_draws[name] + corrections[name] for name in roots}

    # The model is not quite linear, so take one more step to where its linearisation put it.
    linear = solution.intercept[..., None] + fixed_part + mixed.predict(innovations)
    layout = layout_of(fitted.model, fitted.panel)
    effects = packed_effects(mixed.terms, _unscaled(mixed, innovations), layout)
    actual = [
        log_means(space, fitted.panel, Path(*pair)) for pair in zip(vectors, effects, strict=True)
    ]
    corrections = mixed.innovations(linear - np.stack(actual, axis=-1))
    innovations = {name: innovations[name] + corrections[name] for name in roots}

    sites = space.site_values(vectors) | dict(zip(space.build_ups.names, build_ups.T, strict=True))
    for name, values in _unscaled(mixed, innovations).items():
        sites[name] = values @ np.linalg.inv(roots[name])[:, None].mT
    return sites


def _relative_roots(fitted: Approximation, hyper: Float[np.ndarray, "draw hyper"]) -> ByTerm:
    """Return the matrices (draw, width, width) that turn each term's root into each draw's."""
    space = HyperSpace(fitted.model)
    by_draw = [space.terms(fitted.panel, vector) for vector in hyper]
    return {
        term.name: np.linalg.inv(term.root) @ np.array([terms[index].root for terms in by_draw])
        for index, term in enumerate(fitted.solution.mixed.terms)
    }


def _unscaled(mixed: MixedModel, innovations: ByTerm) -> ByTerm:
    """Undo the standardisation, and put the draws first."""
    return {
        name: np.moveaxis(values, -1, 0) * mixed.innovation_sds[name]
        for name, values in innovations.items()
    }


def coefficient_normal(
    space: CoefficientSpace, mixed: MixedModel, score: Float[np.ndarray, "... entry"]
) -> tuple[Float[np.ndarray, "entry entry"], Float[np.ndarray, "... entry"]]:
    """Return the coefficients' natural parameters, with no prior on the changes."""
    prior_mean, prior_sd = space.working_prior
    prior_precision = prior_sd**-2
    prior_precision[space.n_sites :] = 0
    precision = mixed.fixed_information + np.diag(prior_precision)
    return precision, score + precision @ prior_mean


def draw_coefficients(
    space: CoefficientSpace,
    mixed: MixedModel,
    noisy_scores: Float[np.ndarray, "draw entry"],
    rng: np.random.Generator,
) -> tuple[Float[np.ndarray, "draw entry"], Float[np.ndarray, "draw build_up"]]:
    """Draw the coefficients and the build-ups, from scores with the data's own sampling noise."""
    _, prior_sd = space.working_prior
    prior_noise = rng.standard_normal(noisy_scores.shape) / prior_sd
    prior_noise[:, space.n_sites :] = 0
    precision, linear = coefficient_normal(space, mixed, noisy_scores)
    centre = linear.mean(axis=0)

    build_ups = _draw_build_ups(space, precision, centre, len(linear), rng)
    extension = space.given_build_ups(build_ups)
    covariance = np.linalg.inv(extension.mT @ precision @ extension)
    sites = np.matvec(covariance, np.vecmat(linear + prior_noise, extension))
    means = np.matvec(covariance, centre @ extension)
    sites = _with_exact_priors(space, sites, means, covariance, rng)
    return np.matvec(extension, sites), build_ups


def draw_coefficients_at_mode(
    space: CoefficientSpace, solution: Solution, count: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "draw entry"], Float[np.ndarray, "draw build_up"]]:
    """Draw the coefficients and build-ups alone, with the hyperparameters held at their mode."""
    mixed = solution.mixed
    score = mixed.fixed_score(solution.response[..., None])[:, 0]
    values, axes = np.linalg.eigh(mixed.fixed_information)
    noise = (rng.standard_normal((count, len(score))) * np.sqrt(values.clip(0))) @ axes.T
    return draw_coefficients(space, mixed, score + noise, rng)


def has_normal_prior(space: CoefficientSpace, name: str) -> bool:
    """Return whether a coefficient's working prior is its real one."""
    family, _ = parse(space.model.priors[name])
    return family == ("LogNormal" if name in space.logged else "Normal")


def _draw_build_ups(
    space: CoefficientSpace,
    precision: Float[np.ndarray, "entry entry"],
    linear: Float[np.ndarray, " entry"],
    count: int,
    rng: np.random.Generator,
) -> Float[np.ndarray, "draw build_up"]:
    """Draw the build-ups' marginal posterior, by a short Metropolis chain for each draw."""
    names, _, effect, change = space.build_ups
    if not names:
        return np.zeros((count, 0))
    # Integrate out all but the effects and the changes.
    kept = np.append(effect, change)
    rest = np.setdiff1d(np.arange(len(linear)), kept)
    regression = np.linalg.solve(precision[np.ix_(rest, rest)], precision[np.ix_(rest, kept)]).T
    pair_precision = precision[np.ix_(kept, kept)] - regression @ precision[np.ix_(rest, kept)]
    pair_linear = linear[kept] - regression @ linear[rest]
    identity = np.broadcast_to(np.eye(len(names)), (count, len(names), len(names)))

    def log_evidence(build_ups: np.ndarray) -> np.ndarray:
        """Integrate out the effects: (hᵀ Q⁻¹ h − log|Q|) / 2, for natural parameters Q and h."""
        extension = np.concatenate([identity, identity * build_ups[:, None]], axis=1)
        given = extension.mT @ pair_precision @ extension
        pull = pair_linear @ extension
        square = np.vecdot(pull, np.linalg.solve(given, pull[..., None])[..., 0])
        return (square - np.linalg.slogdet(given).logabsdet) / 2

    # Proposals come from the prior, so the acceptance ratio is that of the evidence alone.
    priors = [scalar_prior(space.model.priors[name]).distribution for name in names]
    proposals = np.stack([prior.rvs((_SWEEPS + 1, count), rng) for prior in priors], axis=-1)
    current = proposals[0]
    evidence = log_evidence(current)
    for sweep in proposals[1:]:
        for index in range(len(names)):
            proposed = current.copy()
            proposed[:, index] = sweep[:, index]
            proposed_evidence = log_evidence(proposed)
            is_accepted = proposed_evidence - evidence > -rng.exponential(size=count)
            current = np.where(is_accepted[:, None], proposed, current)
            evidence = np.where(is_accepted, proposed_evidence, evidence)
    return current


def _with_exact_priors(
    space: CoefficientSpace,
    sites: Float[np.ndarray, "draw site"],
    means: Float[np.ndarray, "draw site"],
    covariance: Float[np.ndarray, "draw site site"],
    rng: np.random.Generator,
) -> Float[np.ndarray, "draw site"]:
    """Correct for priors that are not normal, one coefficient after another.

    Each is drawn anew from a fine grid over its marginal posterior under its real prior, and the
    other coefficients follow it by regression. A few sweeps keep all of them within their bounds.
    """
    prior_mean, prior_sd = space.working_prior
    inexact = [k for k, name in enumerate(space.names) if not has_normal_prior(space, name)]
    if not inexact:
        return sites
    # Gibbs sampling among those coefficients, with the others integrated out.
    marginal_precision = np.linalg.inv(covariance[:, inexact][:, :, inexact])
    current = sites[:, inexact].copy()
    levels = (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS
    for position in np.tile(np.arange(len(inexact)), _SWEEPS if len(inexact) > 1 else 1):
        index = inexact[position]
        name = space.names[index]
        prior = scalar_prior(space.model.priors[name])
        # The normal of this coefficient given the others, under the working priors.
        sd = marginal_precision[:, position, position] ** -0.5
        pull = np.vecdot(marginal_precision[:, position], current - means[:, inexact])
        centre = current[:, position] - sd**2 * pull
        bounds = np.array([prior.low, prior.high])
        if name in space.logged:
            bounds = np.log(bounds.clip(1e-300))
        # The grid spans 6 sds each way. If a bound cuts that off, it has the 3 sds inside the
        # bound.
        low = np.clip(centre - 6 * sd, bounds[0], bounds[1] - 3 * sd).clip(bounds[0])
        high = np.clip(centre + 6 * sd, bounds[0] + 3 * sd, None).clip(None, bounds[1])
        grid = low[:, None] + (high - low)[:, None] * levels
        if name in space.logged:
            log_prior = prior.distribution.logpdf(np.exp(grid)) + grid
        else:
            log_prior = prior.distribution.logpdf(grid)
        # The normal already includes the working prior, so divide that out.
        log_prior -= scipy.stats.norm.logpdf(grid, prior_mean[index], prior_sd[index])
        log_posterior = log_prior + scipy.stats.norm.logpdf(grid, centre[:, None], sd[:, None])
        cumulative = special.softmax(log_posterior, axis=1).cumsum(axis=1)
        chosen = (cumulative < rng.random((len(grid), 1))).sum(axis=1).clip(0, _GRID_POINTS - 1)
        current[:, position] = grid[np.arange(len(grid)), chosen]
    shift = np.matvec(marginal_precision, current - sites[:, inexact])
    return sites + np.matvec(covariance[:, :, inexact], shift)
