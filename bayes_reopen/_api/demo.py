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


def fit_demo(seed: int, progress: Progress) -> Fit:
    settings, model = Settings(seed=seed), find_model("qsir")
    counts, reopen, truth = simulate_outbreak(Outbreak(), seed)
    fit = fit_window(
        *specified(model, counts, Request(reopen=reopen, disease=find_disease())),
        settings,
        progress,
    )
    summary = fit.summary
    estimate, true = summary["estimates"]["cases_averted_pct"], truth["cases_averted_pct"]
    where = "inside" if estimate["q05"] <= true <= estimate["q95"] else "outside"
    note = (
        f"These data are SIMULATED; no real place is described. The true effect is {true:.0f}% "
        f"fewer cases, {where} the estimate's 90% interval."
    )
    return annotated(fit, notes=[note, *summary["notes"]], truth=truth)
