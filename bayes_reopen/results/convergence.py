"""Whether a fit's computation can be trusted, in words."""

from bayes_reopen._words import counted
from bayes_reopen.errors import option
from bayes_reopen.results.summary import Summary
from bayes_reopen.sampling.convergence import LEAST_CHAINS

_UNRELIABLE = "NOT CONVERGED, so unreliable: "
_HEADINGS = {
    "point": "Point fit",
    "bootstrap": "Bootstrap",
    "laplace": "Laplace approximation",
    "svi": "Passed its check (SVI)",
}


def flagged(answer: str, converged: bool) -> str:
    """Return an answer that warns if its fit did not converge, since it may be quoted alone."""
    if converged or answer.startswith(_UNRELIABLE):
        return answer
    return _UNRELIABLE + answer


def convergence(summary: Summary) -> str:
    """Return whether the fit converged, followed by the evidence."""
    if not summary["converged"]:
        return f"NOT CONVERGED: {_failure(summary)}"
    heading = _HEADINGS.get(summary["method"], "Converged")
    return f"{heading}: {_success(summary)}"


def convergence_evidence(summary: Summary) -> str:
    """Return the evidence alone, as the verdict gives it after its yes or no."""
    text = _success(summary) if summary["converged"] else _failure(summary)
    return _capitalised(text)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _failure(summary: Summary) -> str:
    """Say what to do, and then what went wrong."""
    problems = _capitalised("; ".join(summary["problems"]))
    text = f"do not rely on these numbers. {_remedy(summary)} {problems}."
    if summary["method"] == "nuts":
        text += " To see the chains, run `bayes-reopen diagnose`."
    return text


def _remedy(summary: Summary) -> str:
    settings = summary["settings"]
    match summary["method"]:
        case "nuts" if settings.get("chains", LEAST_CHAINS) < LEAST_CHAINS:
            return f"Fit again with {option('chains')} of {LEAST_CHAINS} or more."
        case "nuts" if settings.get("draws"):  # a fixed length, which no budget extends
            return (
                f"Leave out {option('draws')}, so that the sampler runs until it converges, or "
                "raise it."
            )
        case "nuts":
            return f"Raise {option('budget')} to sample for longer, or fit a shorter period."
        case "external":
            return f"Run your sampler for longer, in at least {LEAST_CHAINS} chains."
        case "point":
            return f"Try another {option('seed')}."
        case "bootstrap":
            return f"Try another {option('seed')}, which may find a better fit to start from."
    return f"Fit again with {option('method', 'nuts')}."


def _success(summary: Summary) -> str:
    diagnostics = summary["diagnostics"]
    match summary["method"]:
        case "point":
            return "the optimiser converged. A point fit has no intervals."
        case "bootstrap":
            refits = diagnostics["draws"]
            converged = refits - diagnostics["unsettled_refits"]
            return f"the optimiser converged in {converged:,} of {refits:,} refits."
        case "laplace":
            return (
                "the optimiser found the best-fitting values. These intervals are approximate, so "
                f"confirm an effect with {option('method', 'nuts')}."
            )
        case "svi":
            pareto = f"Pareto k-hat is {diagnostics['pareto_k']:.2f}."
            if "largest_shift" not in diagnostics:  # release 0.2 did not run the short chains
                return pareto
            return (
                "short chains of NUTS moved no estimate by more than "
                f"{diagnostics['largest_shift']:.2f} standard deviations, though longer ones could "
                f"find a larger error. {pareto}"
            )
    # What is left is NUTS, or another program's sampler.
    sample_size = min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"])
    divergences = "no record of divergences"  # another sampler may keep none
    if diagnostics["divergences"] is not None:
        divergences = counted(diagnostics["divergences"], "divergence")
    return (
        f"R-hat is at most {diagnostics['max_rhat']:.3f} and the effective sample size is at least "
        f"{sample_size:,.0f}, with {divergences} in {diagnostics['draws']:,} draws."
    )
