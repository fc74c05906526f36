"""A forecast's sample trajectories: the regions' total, and the last week of the data."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from bayes_reopen._arguments import days
from bayes_reopen.modelling.series import is_count
from bayes_reopen.modelling.window import Window
from bayes_reopen.observation.diseases import CUMULATIVE, missing_name


def over_regions(
    values: Float[np.ndarray, "*path region"], series: str, window: Window
) -> Float[np.ndarray, "*path"]:
    """Return the regions' total of counts, or their population-weighted mean of any other series.

    A region with NaN lacks the series. If any population is unknown, all count equally.
    """
    if is_count(series):
        return np.nansum(values, axis=-1)
    people = np.ones(1) if window.places is None else window.places["population"].to_numpy(float)
    weights = np.isfinite(values) * (people if np.isfinite(people).all() else 1.0)
    with np.errstate(invalid="ignore"):
        return np.nansum(values * weights, axis=-1) / weights.sum(axis=-1)


def final_values_of_week(
    window: Window, series: str, week_ending: dt.date, n_paths: int, rng: np.random.Generator
) -> Float[np.ndarray, "path region"]:
    """Draw what a week that is already in the data will come to, once it has been revised.

    The draws are the reported value over its completeness, which is the share of its final value
    that has come in. Where that is not known, they all equal the reported value. A region with no
    report for the week has NaN.
    """
    end = pd.Timestamp(week_ending)
    week_before, at_end = window.by_region(series).reindex([end - days(7), end]).to_numpy(float)
    reported = at_end - week_before if series in CUMULATIVE else at_end
    flags = (window.by_group if window.is_panel else window.table).get(missing_name(series))
    if flags is not None:
        lacks_a_count = (pd.DataFrame(flags)[end - days(6) : end] == 1).any().to_numpy()
        reported = np.where(lacks_a_count, np.nan, reported)

    log_share = np.zeros((n_paths, len(reported)))
    if record := window.completeness.get(series):
        in_week = [0 <= (week_ending - date).days < 7 for date in record.dates]
        if any(in_week):
            mean, sd, shared_sd = (
                np.mean(values, where=in_week)
                for values in (record.log_mean, record.log_sd, record.shared_log_sd)
            )
            # One part of a revision is common to all regions, and the rest is each region's own.
            own_sd = np.sqrt(max(sd**2 - shared_sd**2, 0.0))
            log_share = rng.normal(mean, shared_sd, (n_paths, 1))
            log_share = log_share + rng.normal(0.0, own_sd, (n_paths, len(reported)))
    return reported * np.exp(-log_share)


def draws_by_location(
    paths: Mapping[str, Float[np.ndarray, "path week region"]],
    week_endings: Sequence[dt.date],
    window: Window,
    location_codes: Sequence[str],
    nation_code: str | None,
) -> pd.DataFrame:
    """Return a row of draws for each location, series and week, from the last week of the data.

    With a `nation_code`, the regions together are a location too.
    """
    rng = np.random.default_rng(0)
    week_endings = [week_endings[0] - days(7), *week_endings]
    rows = {}
    for series, ahead in paths.items():
        last_week = final_values_of_week(window, series, week_endings[0], len(ahead), rng)
        is_forecast = np.isfinite(ahead[0, 0])  # by region: whether it has this series
        values = np.concatenate([np.where(is_forecast, last_week, np.nan)[:, None], ahead], axis=1)
        by_code = dict(zip(location_codes, np.moveaxis(values, -1, 0), strict=True))
        if nation_code and is_forecast.any():
            lacks_a_region = np.isnan(values[..., is_forecast]).any(axis=-1)
            nation = over_regions(values, series, window)
            by_code[nation_code] = np.where(lacks_a_region, np.nan, nation)
        for code, by_week in by_code.items():
            for week_ending, draws in zip(week_endings, by_week.T, strict=True):
                if np.isfinite(draws).all():
                    rows[code, series, week_ending] = draws
    index = pd.MultiIndex.from_tuples(list(rows), names=["location", "series", "week_ending"])
    return pd.DataFrame(np.array(list(rows.values())), index)
