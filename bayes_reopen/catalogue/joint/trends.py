"""The joint model's trends by the week, in logs, where they are Gaussian and need no sampler.

Growth is a national term, one shared with neighbours, and the region's own. Each region's scales
are learnt from its own weeks, and a week that stands out counts for less.
"""

from typing import NamedTuple

import numpy as np

_ROUNDS, _UNSEEN, _LEVEL_SD = 4, 1e4, 10.0
_FREEDOM = 4.0  # of the reports' noise
_PRIOR_WEEKS = 3.0  # what the usual scales are worth, against a region's own weeks
_SHOCK_FREEDOM, _WIDER_AHEAD = 6.0, 1.1


class Fading(NamedTuple):
    """The standard deviation of a term in growth a week, and the share kept in the next week."""

    sd: float
    kept: float


class Scales(NamedTuple):
    """`lasting` is national growth that never fades, and `jumps` a region's that does at once."""

    national: Fading
    neighbours: Fading
    own: Fading
    common_noise: float
    lasting: float = 0.02
    jumps: float = 0.06


def _integrated(sd: float, kept: float, count: int) -> np.ndarray:
    """From independent normals to the running sum of a term that fades."""
    weeks = np.arange(count)
    fading = np.tril(kept ** np.abs(weeks[:, None] - weeks))
    return sd * (fading * np.where(weeks, np.sqrt(1 - kept**2), 1)).cumsum(0)


class Trends(NamedTuple):
    """Roots by week and normal: the region's `own`, and the `shared` ones by region."""

    own: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, scales: Scales, patterns: np.ndarray, count: int, common: np.ndarray) -> "Trends":
        """`common` has more columns that all regions share."""
        s, regions = scales, len(patterns)
        national = np.hstack(
            [
                _integrated(*s.national, count),
                s.lasting * np.arange(count)[:, None],
                s.common_noise * np.eye(count),
                common,
            ]
        )
        near = _integrated(*s.neighbours, count)
        near = (patterns[:, None, :, None] * near[:, None]).reshape(regions, count, -1)
        own = np.hstack([_integrated(*s.own, count), _integrated(s.jumps, 0, count)])
        if not patterns.size:
            own = np.hstack([own, _integrated(*s.neighbours, count)])
        own = np.linalg.cholesky(own @ own.T)
        return cls(own, np.concatenate([np.tile(national, (regions, 1, 1)), near], -1))


class _Solved(NamedTuple):
    """The inverse of the reports' covariance, by Woodbury's identity."""

    within: np.ndarray
    reach: np.ndarray
    between: np.ndarray

    def times(self, rows: np.ndarray) -> np.ndarray:
        flat = self.reach.reshape(-1, len(self.between))
        shared = flat @ (self.between @ (flat.T @ rows.reshape(len(flat), -1)))
        return self.within @ rows - shared.reshape(rows.shape)


def _solved(own: np.ndarray, noise: np.ndarray, shared: np.ndarray) -> _Solved:
    within = np.linalg.inv(own + _LEVEL_SD**2 + noise[..., None] * np.eye(noise.shape[1]))
    reach, size = within @ shared, shared.shape[-1]
    between = np.linalg.inv(np.eye(size) + shared.reshape(-1, size).T @ reach.reshape(-1, size))
    return _Solved(within, reach, between)


def continued(
    trends: Trends,
    logs: np.ndarray,
    noise: np.ndarray,
    paths: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Paths by region, week and path, free of reporting noise, and each region's factor on that.

    `logs` and `noise`, their usual variance, are by region and week so far.
    """
    (regions, past), seen = logs.shape, np.isfinite(logs)
    centres = np.nansum(logs, 1, keepdims=True) / seen.sum(1, keepdims=True).clip(1)
    data, own = np.where(seen, logs - centres, 0)[..., None], trends.own @ trends.own.T
    wander, noisy, stray = np.ones((regions, 1, 1)), np.ones((regions, 1)), np.ones(logs.shape)
    for done in range(_ROUNDS + 1):
        variance, known = np.where(seen, noise * noisy * stray, _UNSEEN), wander * own[:past, :past]
        solved = _solved(known, variance, trends.shared[:, :past])
        if done == _ROUNDS:
            break
        # MacKay's updates: what each part explains, over what it could be expected to.
        pull, inverse = (
            solved.times(data),
            solved.within - solved.reach @ solved.between @ solved.reach.mT,
        )
        errors, free = pull[..., 0] * variance, inverse.diagonal(0, 1, 2) * variance
        stray = (_FREEDOM + errors**2 / (noise * noisy) + (1 - free) * stray) / (_FREEDOM + 1)
        noisy = _pooled(
            noisy * (errors**2 / variance * seen).sum(1)[:, None], (free * seen).sum(1)[:, None]
        )
        wander = _pooled(
            wander * (pull.mT @ known @ pull), (inverse * known).sum((1, 2), keepdims=True)
        )

    count = len(own)
    drawn = np.sqrt(wander) * trends.own @ rng.standard_normal((regions, count, paths))
    drawn += trends.shared @ rng.standard_normal((trends.shared.shape[-1], paths))
    drawn += _LEVEL_SD * rng.standard_normal((regions, 1, paths))
    reported = drawn[:, :past] + np.sqrt(variance)[..., None] * rng.standard_normal(
        (regions, past, paths)
    )
    pull = solved.times(np.concatenate([data, reported], -1))
    common = trends.shared[:, :past].reshape(regions * past, -1).T @ pull.reshape(
        regions * past, -1
    )
    moved = (wander * own[:, :past] + _LEVEL_SD**2) @ pull + trends.shared @ common
    # Some paths are wilder than others, as some months are.
    wild = _WIDER_AHEAD * np.sqrt((_SHOCK_FREEDOM - 2) / rng.chisquare(_SHOCK_FREEDOM, paths))
    return centres[..., None] + moved[..., :1] + wild * (drawn - moved[..., 1:]), noisy


def _pooled(explained: np.ndarray, weeks: np.ndarray) -> np.ndarray:
    """Each region's factor on a variance, drawn towards that of all, and that towards 1."""
    usual = np.exp(np.mean(np.log((explained + 0.5) / (weeks + 0.5))))
    usual **= weeks.sum() / (weeks.sum() + _PRIOR_WEEKS)
    return (explained + _PRIOR_WEEKS * usual) / (weeks + _PRIOR_WEEKS)
