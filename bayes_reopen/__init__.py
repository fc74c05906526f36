"""What would have happened had we not reopened? Bayesian counterfactuals from case counts.

The names in `__all__` are the public interface. They load on first use, so that reading data
does not wait for JAX.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from bayes_reopen._jax import runtime

if TYPE_CHECKING:
    from bayes_reopen._api.asking import check, contrast, counterfactual, plan, scenarios
    from bayes_reopen._api.evaluation import power, robustness
    from bayes_reopen._api.fitting import fit
    from bayes_reopen._api.intervals import with_interval
    from bayes_reopen._api.models import model
    from bayes_reopen._api.placebos import placebo
    from bayes_reopen._api.pooling import pool
    from bayes_reopen._api.programs import from_draws, model_data, numpyro_program, prior_predictive
    from bayes_reopen._api.saving import diagnose, explore, save
    from bayes_reopen.catalogue.sirsdl.questions import two_phase_rule
    from bayes_reopen.checks.comparison import compare
    from bayes_reopen.checks.sobol import sensitivity
    from bayes_reopen.data.counts import Counts
    from bayes_reopen.data.load import load, load_set, regions
    from bayes_reopen.dynamics.interventions import Delay, Follow, Hold, Scale, Shift
    from bayes_reopen.dynamics.network import Flow, Network
    from bayes_reopen.dynamics.rates import ramp
    from bayes_reopen.errors import InputError
    from bayes_reopen.forecasting.backtest import backtest
    from bayes_reopen.forecasting.forecast import forecast
    from bayes_reopen.modelling.model import Model
    from bayes_reopen.modelling.neural import NeuralRate
    from bayes_reopen.observation.diseases import Disease
    from bayes_reopen.observation.observed import Observed
    from bayes_reopen.report.plot import plot
    from bayes_reopen.results.counterfactual import Counterfactual
    from bayes_reopen.results.fit import Fit
    from bayes_reopen.results.forecast import Forecast
    from bayes_reopen.results.storage import open_fit
    from bayes_reopen.studies.runner import run_study

if "jax" in sys.modules:  # its first computation may come before any of ours
    runtime.configure()

_HOMES = {
    "errors": ["InputError"],
    "data.counts": ["Counts"],
    "data.load": ["load", "load_set", "regions"],
    "dynamics.network": ["Flow", "Network"],
    "dynamics.rates": ["ramp"],
    "dynamics.interventions": ["Delay", "Follow", "Hold", "Scale", "Shift"],
    "observation.diseases": ["Disease"],
    "observation.observed": ["Observed"],
    "modelling.model": ["Model"],
    "modelling.neural": ["NeuralRate"],
    "catalogue.sirsdl.questions": ["two_phase_rule"],
    "results.fit": ["Fit"],
    "results.storage": ["open_fit"],
    "forecasting.forecast": ["forecast"],
    "forecasting.backtest": ["backtest"],
    "checks.comparison": ["compare"],
    "checks.sobol": ["sensitivity"],
    "results.counterfactual": ["Counterfactual"],
    "results.forecast": ["Forecast"],
    "report.plot": ["plot"],
    "studies.runner": ["run_study"],
    "_api.fitting": ["fit"],
    "_api.intervals": ["with_interval"],
    "_api.evaluation": ["power", "robustness"],
    "_api.programs": ["from_draws", "model_data", "numpyro_program", "prior_predictive"],
    "_api.models": ["model"],
    "_api.pooling": ["pool"],
    "_api.placebos": ["placebo"],
    "_api.saving": ["diagnose", "explore", "save"],
    "_api.asking": ["check", "contrast", "counterfactual", "plan", "scenarios"],
}
__all__ = [
    "Counterfactual",
    "Counts",
    "Delay",
    "Disease",
    "Fit",
    "Flow",
    "Follow",
    "Forecast",
    "Hold",
    "InputError",
    "Model",
    "Network",
    "NeuralRate",
    "Observed",
    "Scale",
    "Shift",
    "backtest",
    "check",
    "compare",
    "contrast",
    "counterfactual",
    "diagnose",
    "explore",
    "fit",
    "forecast",
    "from_draws",
    "load",
    "load_set",
    "model",
    "model_data",
    "numpyro_program",
    "open_fit",
    "placebo",
    "plan",
    "plot",
    "pool",
    "power",
    "prior_predictive",
    "ramp",
    "regions",
    "robustness",
    "run_study",
    "save",
    "scenarios",
    "sensitivity",
    "two_phase_rule",
    "with_interval",
]


class _Package(ModuleType):
    def __setattr__(self, name: str, value: object) -> None:
        # Importing the folder `scenarios` must not hide the function of that name.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)


sys.modules[__name__].__class__ = _Package


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
