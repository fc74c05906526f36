"""R-hat and ESS (Vehtari et al., 2021) for many quantities at once, to find the worst quickly."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.special import ndtri

Chains = Float[np.ndarray, "quantity chain draw"]
_PerQuantity = Float[np.ndarray, " quantity"]


class Mixing(NamedTuple):
    """Each quantity's R-hat, and its bulk and tail effective sample sizes."""

    rhat: _PerQuantity
    ess_bulk: _PerQuantity
    ess_tail: _PerQuantity


def screen(values: Chains) -> Mixing:
    """Approximate ArviZ's rank-normalised split diagnostics. They are NaN if any draw is."""
    n_quantities, n_chains, n_draws = values.shape
    half = n_draws // 2
    # Each half of a chain counts as a chain, so that a drift within it shows.
    split = np.concatenate([values[..., :half], values[..., -half:]], axis=1)
    pooled = split.reshape(n_quantities, -1)

    low, median, high = np.quantile(pooled, [0.05, 0.5, 0.95], axis=1, keepdims=True)
    shape = (n_quantities, 2 * n_chains, half)
    scores = _normal_scores(pooled).reshape(shape)
    # Distances from the median show chains that agree in location and differ in spread.
    folded_scores = _normal_scores(np.abs(pooled - median)).reshape(shape)
    is_below_low = (pooled <= low).astype(np.float32).reshape(shape)
    is_below_high = (pooled <= high).astype(np.float32).reshape(shape)
    with np.errstate(all="ignore"):
        rhat = np.maximum(_rhat(scores), _rhat(folded_scores))
        ess_bulk = _ess(scores)
        ess_tail = np.fmin(_ess(is_below_low), _ess(is_below_high))

    is_finite = np.isfinite(pooled).all(1)
    return Mixing(*np.where(is_finite, [rhat, ess_bulk, ess_tail], np.nan))


def _normal_scores(rows: Float[np.ndarray, "quantity draw"]) -> Float[np.ndarray, "quantity draw"]:
    """Replace each draw by the normal quantile of its rank in its row."""
    n_draws = rows.shape[1]
    # Blom's formula, (rank − 3/8) / (n + 1/4), with ranks from 1.
    score_of_rank = ndtri((np.arange(n_draws) + 0.625) / (n_draws + 0.25))
    # Shuffled, so that ties are broken at random and not in favour of one chain.
    shuffle = np.random.default_rng(0).permutation(n_draws)
    ascending = shuffle[rows.take(shuffle, 1).argsort(1)]
    scores = np.empty(rows.shape, np.float32)
    np.put_along_axis(scores, ascending, score_of_rank, axis=1)
    return scores


def _rhat(chains: Chains) -> _PerQuantity:
    n_draws = chains.shape[-1]
    between = chains.mean(2).var(1, ddof=1)
    within = chains.var(2, ddof=1).mean(1)
    return np.sqrt(1 - 1 / n_draws + between / within)


def _ess(chains: Chains) -> _PerQuantity:
    n_quantities, n_chains, n_draws = chains.shape
    # The autocovariance, averaged over the chains, by the fast Fourier transform.
    fft_size = fft.next_fast_len(2 * n_draws, real=True)
    power = np.abs(fft.rfft(chains - chains.mean(2, keepdims=True), fft_size)) ** 2
    n_lags = n_draws // 2 * 2  # even, since lags are summed in pairs
    autocovariance = fft.irfft(power.mean(1), fft_size)[:, :n_lags] / n_draws

    within = autocovariance[:, :1]
    between = chains.mean(2).var(1, ddof=1, keepdims=True)
    correlation = 1 - (within * n_draws / (n_draws - 1) - autocovariance) / (within + between)

    # Geyer's initial monotone sequence, of the sums of pairs of lags.
    pair_sums = np.minimum.accumulate(correlation.reshape(n_quantities, -1, 2).sum(2), axis=1)
    autocorrelation_time = 2 * np.maximum(pair_sums, 0).sum(1) - 1
    return n_chains * n_draws / np.maximum(autocorrelation_time, 0.1)
