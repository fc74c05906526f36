"""The paper's own uncertainty: refits to draws of a Gaussian process of the best fit's errors.

Three words are kept apart. An error is the reported active cases less the fitted ones. A residue,
the paper's word, is a draw of the process: a new error to add to the fitted active cases. A
residual is a term of the least-squares loss, log(fitted / reported), of active or of removed cases.
"""

import jax
import numpy as np
from jaxtyping import Float

from bayes_reopen.catalogue.qsir import point
from bayes_reopen.modelling.about import Refits, Resampling
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.refitting import Search, refit
from bayes_reopen.modelling.window import Window

# The supplement's number of refits, and its squared exponential kernel.
_REFITS = 500
_LENGTH_DAYS = 1.0
_SIGNAL_SD = 1e4
# A refit stops once 20 steps cut its loss by less than this share. That is the pace at which the
# point fit stops, 2% in 50 steps: 0.02 × 20 / 50.
_TOLERANCE = 0.008


def residue_posterior(
    days: Float[np.ndarray, " day"],
    errors: Float[np.ndarray, " day"],
    noise_sd: Float[np.ndarray, " day"],
) -> tuple[Float[np.ndarray, " day"], Float[np.ndarray, "day day"]]:
    """Return the mean and covariance of the process, given the errors seen on these days.

    These are equations 2.23 and 2.24 of Rasmussen and Williams (2006).
    """
    kernel = _SIGNAL_SD**2 * np.exp(-((np.subtract.outer(days, days) / _LENGTH_DAYS) ** 2) / 2)
    gain = np.linalg.solve(kernel + np.diag(noise_sd**2), kernel).T
    covariance = gain * noise_sd**2  # equal to kernel − gain·kernel, without its cancellation
    return gain @ errors, (covariance + covariance.T) / 2


def bootstrap(model: Model, window: Window, inputs: Inputs, resampling: Resampling) -> Refits:
    """Add draws of the process to the fitted active cases, and repeat each stage of the fit."""
    fitted = point.search(model, window, inputs, resampling.seed)
    count = resampling.refits or _REFITS
    offsets, noise_share = _offsets(fitted, count, np.random.default_rng(resampling.seed))

    # The first stage fits active and removed cases together.
    starts = np.tile(fitted.first_stage.position, (count, 1))
    lower = np.full(starts.shape, -np.inf)
    upper = np.full(starts.shape, np.inf)
    search = Search(starts, lower, upper, _TOLERANCE)
    positions, settled = refit(fitted.problem, fitted.data, offsets, search, resampling.progress)

    # The second fits active cases alone. The exit rates, of recovery (γ) and from quarantine (δ),
    # stay as the first left them.
    if fitted.stages == 2:
        # `ends` has the best optimum first. Equal bounds hold a coordinate still.
        starts = np.tile(fitted.ends[0].position, (count, 1))
        for array in (starts, lower, upper):
            array[:, point.EXIT_RATES] = positions[:, point.EXIT_RATES]
        search = Search(starts, lower, upper, _TOLERANCE)
        data = fitted.data.active_cases_only()
        stage = "Refitting the second stage"
        positions, settled = refit(
            fitted.problem, data, offsets, search, resampling.progress, stage
        )

    params = jax.vmap(lambda position: point.parameters(position, fitted.data))(positions)
    description = "draws of a Gaussian process of the best fit's errors in active cases"
    noise = {"active cases": noise_share}
    return Refits(fitted.ends[0].loss, jax.device_get(params), settled, description, noise)


def _offsets(
    fitted: point.Searched, count: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "refit residual"], float]:
    """Return how far each refit's log counts are from the reported ones, and the noise's size.

    The paper gives no noise level. Here it is the same share of the fitted count on every day, as
    a log loss assumes, and that share is the root mean square of the best fit's residuals.
    """
    # Active cases are the data's first row, and come first among the residuals.
    days = np.flatnonzero(fitted.data.weights[0])
    reported = np.exp(fitted.data.logs[0, days])
    best_position = fitted.ends[0].position
    residuals = np.asarray(point.residuals_at(fitted.problem, best_position, fitted.data))
    fitted_cases = reported * np.exp(residuals[days])
    noise_share = float(np.sqrt(np.mean(residuals[days] ** 2)))

    errors = reported - fitted_cases
    mean, covariance = residue_posterior(days.astype(float), errors, noise_share * fitted_cases)
    # Rounding can leave the covariance with tiny negative eigenvalues, of which NumPy would warn.
    residues = rng.multivariate_normal(mean, covariance, count, check_valid="ignore")
    offsets = np.zeros((count, len(residuals)))
    offsets[:, days] = np.log(np.maximum(fitted_cases + residues, 1) / reported)
    return offsets, noise_share
