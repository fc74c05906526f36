"""Fits by variational inference, and checks the result with short chains of NUTS."""

from bayes_reopen._arguments import Progress
from bayes_reopen._words import in_words
from bayes_reopen.errors import option
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.fitting.nuts import FIRST_DRAWS
from bayes_reopen.fitting.outcome import Outcome, QuantitiesOf, mode_notes
from bayes_reopen.sampling.density import LogDensity
from bayes_reopen.sampling.svi import approximate, drifts
from bayes_reopen.sampling.svi_check import Drift
from bayes_reopen.scenarios.forward import LEAST_PATHS


def run_svi(
    target: LogDensity, quantities_of: QuantitiesOf, settings: Settings, progress: Progress
) -> Outcome:
    """Fit a variational guide. The fit fails if short chains move one of its estimates."""
    count = settings.draws or (FIRST_DRAWS if target.density.is_standard else LEAST_PATHS)
    approximation = approximate(target, settings.seed, count, progress)
    quantities = quantities_of(target.parameters(approximation.positions))
    estimates = list(quantities.derived)
    all_drifts = drifts(
        target,
        approximation,
        before=quantities.scalars,
        quantities=lambda params: quantities_of(params).scalars,
        deciding=estimates,
        seed=settings.seed,
        progress=progress,
    )

    # Every estimate must stay in place. The first, which the answer states, must keep its width.
    of_estimates = {name: all_drifts[name] for name in estimates if name in all_drifts}
    failed = [name for name, drift in of_estimates.items() if not drift.stays]
    headline = estimates[0]
    if headline in of_estimates and of_estimates[headline].changes_width:
        failed.append(headline)
    label = quantities.draws.model.about.label
    problems = [_described(label(failed[0]), of_estimates[failed[0]])] if failed else []

    # For the other quantities, a note will do.
    notes = mode_notes(approximation.modes, approximation.positions, quantities)
    doubtful = [
        f"“{label(name)}”"
        for name, drift in all_drifts.items()
        if drift.moves or drift.changes_width
    ]
    if doubtful:
        notes.append(
            f"SVI's interval is shifted, too wide or too narrow for {in_words(doubtful)}. For "
            f"those, use {option('method', 'nuts')}."
        )

    diagnostics = {
        "draws": len(approximation.positions),
        "largest_shift": max((abs(drift.shift) for drift in of_estimates.values()), default=0.0),
        "pareto_k": approximation.pareto_k,
        "effective_draws": approximation.effective_draws,
        "elbo": approximation.elbo,
        "iterations": approximation.iterations,
    }
    return Outcome(quantities, diagnostics, problems, notes)


def _described(name: str, drift: Drift) -> str:
    return (
        f"short chains of NUTS move “{name}” by {abs(drift.shift):.2f} ± {drift.error:.2f} "
        f"standard deviations, make its interval {drift.spread:.2f} times as wide, and end with a "
        f"correlation of {drift.memory:.2f} with their starting points"
    )
