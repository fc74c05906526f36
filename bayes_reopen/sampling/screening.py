"""R-hat and ESS (Vehtari et al., 2021) for many quantities at once, to find the worst quickly."""

import numpy as np
from scipy import fft
from scipy.special import ndtri


def screen(values: np.ndarray) -> np.ndarray:
    """Rows of R-hat, bulk ESS and tail ESS, from values (quantity, chain, draw)."""
    count, chains, length = values.shape
    half = length // 2
    split = np.concatenate([values[..., :half], values[..., -half:]], 1).reshape(count, -1)
    shape = (count, 2 * chains, half)
    scores = _normal_scores(split)
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=1, keepdims=True)
    folded = _normal_scores(np.abs(split - median))
    with np.errstate(all="ignore"):
        rhat = np.maximum(_rhat(scores.reshape(shape)), _rhat(folded.reshape(shape)))
        tails = [_ess((split <= end).astype(np.float32).reshape(shape)) for end in (low, high)]
        found = np.array([rhat, _ess(scores.reshape(shape)), np.fmin(*tails)])
    return np.where(np.isfinite(split).all(1), found, np.nan)


def _normal_scores(rows: np.ndarray) -> np.ndarray:
    size = rows.shape[1]
    # Shuffled, so that ties are broken at random and not in favour of one chain.
    shuffle = np.random.default_rng(0).permutation(size)
    scores = np.empty(rows.shape, np.float32)
    table = ndtri((np.arange(size) + 0.625) / (size + 0.25))
    np.put_along_axis(scores, shuffle[rows.take(shuffle, 1).argsort(1)], table, 1)
    return scores


def _rhat(chains: np.ndarray) -> np.ndarray:
    length = chains.shape[-1]
    return np.sqrt(1 - 1 / length + chains.mean(2).var(1, ddof=1) / chains.var(2, ddof=1).mean(1))


def _ess(chains: np.ndarray) -> np.ndarray:
    count, n_chains, length = chains.shape
    size = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(chains - chains.mean(2, keepdims=True), size)) ** 2
    covariance = fft.irfft(power.mean(1), size)[:, : length // 2 * 2] / length
    within, between = covariance[:, :1], chains.mean(2).var(1, ddof=1, keepdims=True)
    correlation = 1 - (within * length / (length - 1) - covariance) / (within + between)
    # Geyer's initial monotone sequence.
    pairs = np.minimum.accumulate(correlation.reshape(count, -1, 2).sum(2), 1)
    return n_chains * length / np.maximum(2 * np.maximum(pairs, 0).sum(1) - 1, 0.1)
