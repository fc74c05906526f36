"""The whole job on a simulated outbreak, where the right answer is known."""

from bayes_reopen._api.fitting import fit_window
from bayes_reopen._arguments import Progress
from bayes_reopen.catalogue.lookup import find_model
from bayes_reopen.checks.simulated import Outbreak, simulate_outbreak
from bayes_reopen.fitting.methods import Settings
from bayes_reopen.modelling.adapting import specified
from bayes_reopen.modelling.window import Request
from bayes_reopen.observation.diseases import find_disease
from bayes_reopen.results.fit import Fit, annotated
from bayes_reopen.scenarios.estimands import ATTRIBUTABLE

# Cases were falling slowly, and soon after the reopening they double about every two weeks.
# One region's data can tell a change of this size from the changes that growth makes on its own.
DEMO_OUTBREAK = Outbreak(lockdown_growth=-0.01, drop=0.065, lag=3.0, ramp_days=14.0)


def fit_demo(seed: int, progress: Progress) -> Fit:
    """Fit QSIR to a simulated outbreak, with a note of what was planted and what was found."""
    counts, reopen, truth = simulate_outbreak(DEMO_OUTBREAK, seed)
    request = Request(reopen=reopen, disease=find_disease())
    model, window = specified(find_model("qsir"), counts, request)
    fit = fit_window(model, window, Settings(seed=seed), progress)

    summary = fit.summary
    planted = truth["cases_averted_pct"]
    estimate = summary["estimates"][ATTRIBUTABLE]
    includes = "includes" if estimate["q05"] <= planted <= estimate["q95"] else "misses"
    note = (
        f"These data are SIMULATED, with a reopening that caused {planted:.0f}% of all cases. The "
        f"fit estimated {estimate['q50']:.0f}%, and its 90% interval ({estimate['q05']:.0f}% to "
        f"{estimate['q95']:.0f}%) {includes} the true value."
    )
    return annotated(fit, notes=[note, *summary["notes"]], truth=truth | {ATTRIBUTABLE: planted})
