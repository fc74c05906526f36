"""The settings of a fit, and the two ways to a posterior: NUTS until it converges, and SVI."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bayes_reopen._arguments import Progress
from bayes_reopen._words import in_words
from bayes_reopen.errors import InputError, flag
from bayes_reopen.fitting.outcome import Outcome, Quantities
from bayes_reopen.fitting.solver_choice import CHOICES
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.target import Target
from bayes_reopen.sampling.convergence import LEAST_CHAINS, diagnose, varies
from bayes_reopen.sampling.density import LogDensity
from bayes_reopen.sampling.kernel import compiled_transition, is_compiling
from bayes_reopen.sampling.modes import Mode, nearest_mode
from bayes_reopen.sampling.nuts import Sampler
from bayes_reopen.sampling.svi import approximate, drifts
from bayes_reopen.sampling.svi_check import Drift
from bayes_reopen.scenarios.forward import LEAST_PATHS

METHODS = ("nuts", "svi", "point", "laplace", "bootstrap")
DATE_ERROR = 3
_FIRST_DRAWS, _MOST_DRAWS = 400, 6000
_MANY_DIMENSIONS = 500
_THINNING = 3
_STICKY_DRAWS = 1500  # that a chain seems to need
_MOST_GRADIENTS, _CHEAP_DIMENSIONS = 2_000_000, 5000  # fewer in more dimensions, which cost more
_MOST_RETUNINGS, _SHORT_RUN = 4, 150
_REPORTED_MODE_SHARE = 0.02


@dataclass(frozen=True)
class Settings:
    """`draws` fixes the length of each chain; by default they run until converged.

    For the bootstrap, it is the number of refits.

    `budget` multiplies the work after which NUTS gives up. The verdict tries the policy's date
    `date_error` days off.
    """

    method: str = "nuts"
    seed: int = 0
    chains: int = 4
    draws: int | None = None
    budget: float = 1.0
    solver: str = "auto"
    date_error: int = DATE_ERROR

    def __post_init__(self) -> None:
        rules = {
            "solver": (self.solver in CHOICES, f"Choose from {', '.join(CHOICES)}"),
            "method": (self.method in METHODS, f"Choose from {', '.join(METHODS)}"),
            "seed": (0 <= self.seed < 2**31, "Give a whole number from 0 to 2,147,483,647"),
            "chains": (2 <= self.chains <= 64, "Give 2 to 64; convergence needs 4"),
            "draws": (self.draws is None or 20 <= self.draws <= 50_000, "Give 20 to 50,000"),
            "date_error": (0 <= self.date_error <= 28, "Give 0 to 28 days"),
            "budget": (0 < self.budget <= 100, "Give a multiple above 0, up to 100"),
        }
        for name, (valid, remedy) in rules.items():
            if not valid:
                raise InputError(f"{getattr(flag, name)} is {getattr(self, name)!r}. {remedy}.")


# From the parameters of some draws to all that is reported about them.
QuantitiesOf = Callable[[Arrays], Quantities]


def compile_slowest(target: Target, method: str) -> None:
    if method in ("nuts", "svi"):
        compiled_transition(target.density, target.arrays)
    else:
        target.evaluate(np.zeros(target.density.size))


def for_nuts(target: Target) -> Target:
    """Where no modes are sought, the density is evaluated by itself only a few times."""
    return target if target.density.has_modes else replace(target, unoptimised=True)


def run_nuts(
    target: LogDensity, quantities_of: QuantitiesOf, settings: Settings, progress: Progress
) -> Outcome:
    """Run chains until they converge, or for a fixed number of draws."""
    size = target.density.size
    most_gradients = settings.budget * _MOST_GRADIENTS * min(1, _CHEAP_DIMENSIONS / size)
    # Every kept draw of a large posterior costs memory and a simulation, so thin its chains.
    thinning = _THINNING if size > _MANY_DIMENSIONS and not settings.draws else 1
    sampler = Sampler(target, settings.seed, settings.chains, progress, thinning=thinning)
    # On another core, so this one compiles what comes after the draws.
    if is_compiling():
        with suppress(InputError), np.errstate(all="ignore"):
            quantities_of(target.parameters(sampler.current)).derived  # noqa: B018
    sampler.warm_up(short=(settings.draws or _FIRST_DRAWS) <= _SHORT_RUN)
    jumping = sampler if target.density.has_modes else None
    n_modes = len(jumping.modes) if jumping else 1  # a tail that is split off later is no mode
    retunings, count = _MOST_RETUNINGS, settings.draws or _FIRST_DRAWS
    while True:
        sampler.sample(count)
        progress("Checking convergence", 0, 0)
        quantities = quantities_of(sampler.parameters())
        kept = (statistics := sampler.statistics)["n_steps"].shape[1]
        cost_of_one = statistics["n_steps"].sum() / kept
        within_budget = (most_gradients - sampler.gradients) / cost_of_one
        affordable = min(within_budget, _MOST_DRAWS * settings.budget - kept)
        is_last = settings.draws is not None or affordable < _FIRST_DRAWS / 4
        diagnosis = None
        if not is_last and any(varies(v) for v in quantities.parameters.values()):
            # Many paths take long, and are not worth it while a parameter falls short.
            diagnosis = diagnose(
                quantities.parameters | quantities.vectors, statistics["diverging"]
            )
        if not (diagnosis and (diagnosis.shortfall > 1 or diagnosis.diverges)):
            diagnosis = diagnose(quantities.monitored, statistics["diverging"])
        # A fixed length is kept, but a run that is long enough to converge may be repeated.
        can_repeat = settings.chains >= LEAST_CHAINS and _FIRST_DRAWS <= count <= within_budget
        can_restart = can_repeat if settings.draws else affordable > 3 * _FIRST_DRAWS
        is_sticky = kept > _FIRST_DRAWS and diagnosis.shortfall * kept > _STICKY_DRAWS
        # More draws cannot cure divergences; a better metric and shorter steps can.
        if diagnosis.diverges and can_restart and retunings:
            sampler.retune()
            retunings, count = retunings - 1, settings.draws or _FIRST_DRAWS
        elif is_last or not diagnosis.problems:
            break
        elif diagnosis.shortfall <= 1:
            break  # what is still wrong, more draws will not mend
        elif is_sticky and can_restart and jumping and len(jumping.modes) == 1:
            jumping.split_off_tail()
        else:
            growth = np.clip(
                1.2 * diagnosis.shortfall - 1, 0.5 if size <= _MANY_DIMENSIONS else 0.25, 1.5
            )
            count = int(min(50 * math.ceil(kept * growth / 50), affordable))
    diagnostics = diagnosis._asdict() | {
        "leapfrog_steps": float(statistics["n_steps"].mean()),
        "gradients": sampler.gradients,
    }
    notes = _mode_notes(jumping.modes[:n_modes], jumping.positions, quantities) if jumping else []
    return Outcome(quantities, diagnostics, diagnosis.problems, notes, settings.chains, statistics)


def _mode_notes(modes: list[Mode], positions: np.ndarray, quantities: Quantities) -> list[str]:
    if len(modes) < 2:
        return []
    labels = nearest_mode(modes, positions.reshape(-1, positions.shape[-1]))
    name, values = next(iter(quantities.derived.items()))
    parts = [
        f"{share:.0%} of the draws, median {name} {np.median(values[labels == index]):.3g}"
        for index, share in enumerate(np.bincount(labels) / len(labels))
        if share >= _REPORTED_MODE_SHARE
    ]
    if len(parts) < 2:
        return []
    mixing = "Every estimate mixes them in these shares."
    return [f"The posterior has {len(parts)} modes ({'; '.join(parts)}). {mixing}"]


def run_svi(
    target: LogDensity, quantities_of: QuantitiesOf, settings: Settings, progress: Progress
) -> Outcome:
    """Fit a variational guide, and check it with short chains."""
    count = settings.draws or (_FIRST_DRAWS if target.density.is_standard else LEAST_PATHS)
    found = approximate(target, settings.seed, count, progress)
    quantities = quantities_of(target.parameters(found.positions))
    derived, scalars = list(quantities.derived), quantities.scalars
    moves = drifts(
        target, found, scalars, lambda x: quantities_of(x).scalars, derived, settings.seed, progress
    )
    # The answer's own interval must hold too. For the rest, a note will do.
    failed = [k for k in derived if k in moves and not moves[k].stays]
    failed += [k for k in derived[:1] if k in moves and moves[k].changes_width]
    notes = _mode_notes(found.modes, found.positions, quantities)
    if others := [k for k, drift in moves.items() if drift.moves or drift.changes_width]:
        notes.append(
            f"SVI's interval is misplaced, or of the wrong width, for {in_words(others)}. For "
            f"those, use {flag.method} nuts."
        )
    diagnostics = {
        "draws": len(found.positions),
        "largest_shift": max((abs(moves[k].shift) for k in moves if k in derived), default=0.0),
        "pareto_k": found.pareto_k,
        "effective_draws": found.effective_draws,
        "elbo": found.elbo,
        "iterations": found.iterations,
    }
    return Outcome(
        quantities, diagnostics, [_moved(name, moves[name]) for name in failed[:1]], notes
    )


def _moved(name: str, drift: Drift) -> str:
    return (
        f"short chains of NUTS move {name} by {abs(drift.shift):.2f} ± {drift.error:.2f} standard "
        f"deviations, make it {drift.spread:.2f} times as wide, and end with a correlation of "
        f"{drift.memory:.2f} with their starts"
    )
