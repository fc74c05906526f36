"""The weeks ahead in all regions: cases by their trends, and the other series after cases.

The numbers here were chosen on the Forecast Hub's dates up to 26 October 2020.
"""

from typing import NamedTuple

import numpy as np

from bayes_reopen.catalogue.joint import weeks
from bayes_reopen.catalogue.joint.constants import patterns
from bayes_reopen.catalogue.joint.trends import Fading, Scales, Trends, continued
from bayes_reopen.modelling.draws import Arrays
from bayes_reopen.modelling.reporting import gamma_chances
from bayes_reopen.modelling.window import Window, filled

_PAST_WEEKS, _LAG_WEEKS = 12, 8
_MOST_PATTERNS = 10
_NOISE_FREEDOM = 4.0
# The fall in growth a week for each case a person: four infections a case, 4.83 days apart.
_DEPLETION = 4 * 7 / 4.83


class Series(NamedTuple):
    """A log count's noise has the variance `noise`² + `clumping` / count.

    A day off loses the share `holiday` of a week's reports, and `rebound` of those come later.
    Cases grow less by `caution` for each e-fold that a region is above the rest. Another series
    follows cases `lag` days before, to the `power`.
    """

    scales: Scales
    noise: float
    clumping: float
    holiday: float = 0.0
    rebound: float = 0.0
    caution: float = 0.0
    lag: float = 0.0
    power: float = 1.0


SERIES = {
    "cases": Series(
        Scales(
            national=Fading(0.15, 0.85),
            neighbours=Fading(0.08, 0.75),
            own=Fading(0.08, 0.6),
            common_noise=0.02,
        ),
        noise=0.05,
        clumping=5.0,
        holiday=0.08,
        rebound=0.3,
        caution=0.045,
    ),
    "deaths": Series(
        Scales(Fading(0.075, 0.8), Fading(0.03, 0.7), Fading(0.03, 0.6), common_noise=0.03),
        noise=0.12,
        clumping=2.0,
        holiday=0.08,
        rebound=0.5,
        lag=22,
    ),
    # By judgement: the hub had no such tasks.
    "hospitalized": Series(
        Scales(Fading(0.04, 0.7), Fading(0.02, 0.7), Fading(0.03, 0.6), common_noise=0.01),
        noise=0.04,
        clumping=1.0,
        lag=9,
        power=0.7,
    ),
}


class _Weeks(NamedTuple):
    """Their last days, of which `past` have been seen, and the days that are asked about."""

    window: Window
    ends: np.ndarray
    past: int
    asked: np.ndarray

    def at_asked(self, rows: np.ndarray) -> np.ndarray:
        tents = np.maximum(1 - np.abs(self.asked[:, None] - self.ends) / 7, 0)
        return tents @ rows


def outlook(window: Window, asked: np.ndarray, paths: int, seed: int) -> Arrays:
    """Reports by path, week and region, for weeks that end on the days `asked`.

    A region that lacks a series has NaN.
    """
    rng, last = np.random.default_rng(seed), weeks.last_full_day(window)
    ends = last + 7 * np.arange(1 - _PAST_WEEKS, -((last - asked.max()) // 7) + 1)
    frame, found = _Weeks(window, ends, _PAST_WEEKS, asked), {}
    totals = window.by_group["cases"].to_numpy(float)
    cases = weeks.events(totals, ends[:_PAST_WEEKS])
    levels, found["cases"] = _reports(frame, SERIES["cases"], cases, None, paths, rng)
    earlier = weeks.events(totals, ends[0] - 7 * np.arange(_LAG_WEEKS, 0, -1)).values
    known = np.nan_to_num(filled(np.hstack([earlier, cases.values]).T).T)
    history = np.concatenate([known[..., None].repeat(paths, -1), levels[:, _PAST_WEEKS:]], 1)
    for name in sorted(window.by_group.keys() & {"deaths", "hospitalized"}):
        read = weeks.events if name == "deaths" else weeks.people
        reports = read(window.by_group[name].to_numpy(float), ends[:_PAST_WEEKS])
        exposure = SERIES[name].power * np.log(_lagged(history, SERIES[name].lag) + 1)
        found[name] = _reports(frame, SERIES[name], reports, exposure, paths, rng)[1]
    return {name: reports.T for name, reports in found.items()}


def _lagged(cases: np.ndarray, lag: float) -> np.ndarray:
    daily = gamma_chances(np.array(lag), np.array(0.65 * lag), 7 * _LAG_WEEKS, np)
    count = cases.shape[1]
    apart = 7 * (np.arange(_LAG_WEEKS, count)[:, None] - np.arange(count))
    return np.maximum(1 - np.abs(apart[..., None] - np.arange(len(daily))) / 7, 0) @ daily @ cases


def _reports(
    frame: _Weeks,
    series: Series,
    reports: weeks.Weekly,
    exposure: np.ndarray | None,
    paths: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Expected counts in all weeks, and reports in those asked, by region, week and path."""
    window, past = frame.window, frame.past
    assert window.places is not None
    days_off = series.holiday * weeks.holidays(
        window, np.append(frame.ends, frame.asked), series.rebound
    )
    off, off_asked = days_off[: len(frame.ends)], days_off[len(frame.ends) :]
    logs = np.log(reports.values + 1) + off[:past].sum(1)
    steady = np.nan_to_num(filled(logs.T).T)
    usual = np.expm1(np.apply_along_axis(_smoothed, 1, steady)).clip(0.3)
    noise = _variance(series, usual) + reports.doubt + off[:past].sum(1) ** 2

    people = window.places["population"].to_numpy(float)[:, None]
    if exposure is None:
        feedback = _Feedback(series.caution, people)
        known = np.pad(feedback.on_growth(steady)[:, :-1].cumsum(1), [(0, 0), (1, 0)])
    else:
        known = exposure[:, :past, 0]
    near = patterns(window.places)[:, :_MOST_PATTERNS]
    trends = Trends.of(series.scales, near, len(frame.ends), 0.6 * off)
    found, noisy = continued(trends, logs - known, noise, paths, rng)
    found = feedback.added(found, known) if exposure is None else found + exposure
    found = np.minimum(found, np.log(np.nan_to_num(people, nan=1e10))[..., None])

    means = np.exp(frame.at_asked(found) - off_asked.sum(1)[:, None]) - 0.7
    means = np.maximum(means, 0.1)
    extra = noisy[..., None] * _variance(series, means) - means / (means + 1) ** 2
    extra = extra.clip(0) + off_asked.sum(1)[:, None] ** 2
    shocks = np.sqrt(extra) * rng.standard_t(_NOISE_FREEDOM, means.shape)
    counts = rng.poisson(means * np.exp(shocks.clip(-8, 2))).astype(float)
    counts[np.isnan(reports.values[:, -4:]).all(1)] = np.nan
    return np.expm1(found).clip(0), counts


def _smoothed(values: np.ndarray) -> np.ndarray:
    return np.convolve(np.pad(values, 1, "edge"), [1 / 3] * 3, "valid")


def _variance(series: Series, counts: np.ndarray) -> np.ndarray:
    return series.noise**2 + series.clumping * counts / (counts + 1) / (counts + series.clumping)


class _Feedback(NamedTuple):
    """Cases slow their own growth: people take more care, and fewer are left to infect."""

    caution: float
    people: np.ndarray

    def on_growth(self, logs: np.ndarray) -> np.ndarray:
        """`logs` is by region and any second axis. A region of unknown size has none."""
        known = np.isfinite(self.people)
        rates = np.where(known, logs - np.log(np.nan_to_num(self.people, nan=1)), 0)
        return -self.caution * known * (rates - rates.sum(0) / max(known.sum(), 1))

    def added(self, paths: np.ndarray, known: np.ndarray) -> np.ndarray:
        past = known.shape[1]
        paths[:, :past] += known[..., None]
        total, spent = known[:, -1:], np.zeros(1)
        for week in range(past, paths.shape[1]):
            before = paths[:, week - 1]
            spent = spent + _DEPLETION * np.nan_to_num(np.exp(before) / self.people).clip(0, 0.1)
            total = total + self.on_growth(before) - spent
            paths[:, week] += total
        return paths
