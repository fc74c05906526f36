"""Runs NUTS until everything that is reported has converged, or until the budget is spent."""

import math
from contextlib import suppress

import numpy as np

from bayes_reopen._arguments import Progress
from bayes_reopen.errors import InputError
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.outcome import Outcome, Quantities, QuantitiesOf, mode_notes
from bayes_reopen.sampling.convergence import LEAST_CHAINS, Diagnosis, array_stats, diagnose, varies
from bayes_reopen.sampling.density import LogDensity
from bayes_reopen.sampling.kernel import is_compiling
from bayes_reopen.sampling.nuts import Sampler

# Numbers of draws are for each chain.
FIRST_DRAWS = 400  # before convergence is first checked
_MOST_DRAWS = 6000
_SHORT_RUN = 150  # a run of no more draws than this gets a short warm-up
_STICKY_DRAWS = 1500  # chains that seem to need more than this are taken to stick in a tail
_MOST_RETUNINGS = 4
# The budget of gradients falls in proportion above this many dimensions, where each costs more.
_MOST_GRADIENTS = 2_000_000
_CHEAP_DIMENSIONS = 5000
# Every kept draw of a large posterior costs memory and a simulation, so its chains are thinned.
_MANY_DIMENSIONS = 500
_THINNING = 3
# Chains are extended by a fifth more than seems needed, in multiples of 50 draws.
_EXTENSION_MARGIN = 1.2
_EXTENSION_UNIT = 50
# The least and the most that one extension adds, as multiples of a chain's length. In a large
# posterior a draw costs far more than its share of a check, so the checks are closer together.
_GROWTH = (0.5, 1.5)
_GROWTH_IF_LARGE = (0.2, 0.5)


def is_short(settings: Settings) -> bool:
    """Return whether so few draws are asked for that they are not worth a full warm-up."""
    return (settings.draws or FIRST_DRAWS) <= _SHORT_RUN


def run_nuts(
    target: LogDensity, quantities_of: QuantitiesOf, settings: Settings, progress: Progress
) -> Outcome:
    """Run chains until they converge, or for the number of draws that the settings fix."""
    sampler = _warmed_up(target, quantities_of, settings, progress)
    n_modes = len(sampler.modes)  # a tail that is split off later is no mode
    retunings_left = _MOST_RETUNINGS
    count = settings.draws or FIRST_DRAWS
    while True:
        sampler.sample(count)
        progress("Checking convergence", 0, 0)  # a stage with no steps to count
        quantities = quantities_of(sampler.parameters())
        statistics = sampler.statistics
        n_draws = len(sampler.draws[0])

        # How many more draws can be afforded, and whether that is enough to start again.
        gradients_per_draw = statistics["n_steps"].sum() / n_draws  # over all the chains
        draws_in_budget = _gradients_left(sampler, settings) / gradients_per_draw
        affordable = min(draws_in_budget, _MOST_DRAWS * settings.budget - n_draws)
        if settings.draws:
            # A fixed length is kept, but a run that is long enough to converge may be repeated.
            is_last = True
            can_restart = (
                settings.chains >= LEAST_CHAINS and FIRST_DRAWS <= count <= draws_in_budget
            )
        else:
            is_last = affordable < FIRST_DRAWS / 4  # too few more to make a difference
            can_restart = affordable > 3 * FIRST_DRAWS

        diagnosis = _diagnosed(quantities, statistics["diverging"], in_full=is_last)
        # `shortfall` is about how many times as many draws convergence needs.
        is_sticky = n_draws > FIRST_DRAWS and diagnosis.shortfall * n_draws > _STICKY_DRAWS
        if diagnosis.diverges and can_restart and retunings_left:
            # More draws cannot cure divergences, but a better metric and shorter steps can.
            sampler.retune()
            retunings_left -= 1
            count = settings.draws or FIRST_DRAWS
        elif is_last or not diagnosis.problems or diagnosis.shortfall <= 1:
            break  # more draws would not mend whatever may still be wrong
        elif is_sticky and can_restart and target.density.has_modes and len(sampler.modes) == 1:
            sampler.split_off_tail()
        else:
            count = int(min(_extension(n_draws, diagnosis, target.density.size), affordable))

    diagnostics = diagnosis._asdict() | {
        "leapfrog_steps": float(statistics["n_steps"].mean()),
        "gradients": sampler.gradients,
    }
    notes = mode_notes(sampler.modes[:n_modes], sampler.positions, quantities)
    problems = diagnosis.labelled(quantities.draws.model.about.label).problems
    return Outcome(quantities, diagnostics, problems, notes, settings.chains, statistics)


def _warmed_up(
    target: LogDensity, quantities_of: QuantitiesOf, settings: Settings, progress: Progress
) -> Sampler:
    is_thinned = target.density.size > _MANY_DIMENSIONS and not settings.draws
    thinning = _THINNING if is_thinned else 1
    if is_compiling():
        # While another core compiles the sampler, this one compiles what comes after the draws.
        stand_ins = target.prior_positions(settings.chains, np.random.default_rng(0))
        with suppress(InputError), np.errstate(all="ignore"):
            _ = quantities_of(target.parameters(stand_ins)).derived
        array_stats()
    sampler = Sampler(target, settings.seed, settings.chains, progress, thinning=thinning)
    sampler.warm_up(short=is_short(settings))
    return sampler


def _gradients_left(sampler: Sampler, settings: Settings) -> float:
    cheapness = min(1, _CHEAP_DIMENSIONS / sampler.target.density.size)
    return settings.budget * _MOST_GRADIENTS * cheapness - sampler.gradients


def _diagnosed(quantities: Quantities, diverging: np.ndarray, in_full: bool) -> Diagnosis:
    """Diagnose all that is reported or, unless `in_full`, only the parameters if they fall short.

    The rest needs every draw's paths, which take long to simulate.
    """
    if not in_full and any(varies(values) for values in quantities.parameters.values()):
        diagnosis = diagnose(quantities.parameters | quantities.vectors, diverging)
        if diagnosis.shortfall > 1 or diagnosis.diverges:
            return diagnosis
    return diagnose(quantities.monitored, diverging)


def _extension(n_draws: int, diagnosis: Diagnosis, n_dimensions: int) -> int:
    """Return how many draws to add. Each check is slow, so they are never only a few."""
    limits = _GROWTH if n_dimensions <= _MANY_DIMENSIONS else _GROWTH_IF_LARGE
    growth = np.clip(_EXTENSION_MARGIN * diagnosis.shortfall - 1, *limits)
    return _EXTENSION_UNIT * math.ceil(n_draws * growth / _EXTENSION_UNIT)
