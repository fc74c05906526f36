"""Small panels, and the joint model's view of them, for the tests of this folder."""

import numpy as np
import pandas as pd

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen.joint.data.panel import JointData
from bayes_reopen.joint.posterior import JointDraws
from bayes_reopen.joint.refits import Estimator
from scripts.renewal import panel


def joint_data(counts, priors=None, **options):
    return JointData(*prepare("joint", br.load_set(data=counts), priors, options))


def laplace_draws(counts, priors=None, **options):
    """Return the approximation's draws, without the estimates and verdict of a whole fit."""
    estimator = Estimator(joint_data(counts, priors, **options))
    assert not estimator.approximation.problems
    return JointDraws(estimator, estimator.draw())


def with_every_part():
    """Return counts and policies of four placed regions, with two series and two policies.

    There are tests and a holiday. One region starts late, and another skips a week.
    """
    counts, policies = panel(0, 0.03, n_regions=4, n_days=105)
    day = counts.groupby("region").cumcount()
    number = counts["region"].str[-1].astype(int)
    counts = counts.assign(
        deaths=counts.groupby("region")["cases"].shift(13).fillna(0) // 20,
        tests=20_000 * (day + 1) + 100 * number * day**2,
        latitude=40 + number % 3,
        longitude=5 + number,
    )
    is_missing = ((number == 2) & (day < 20)) | ((number == 3) & day.between(50, 58))
    masks = policies[:2].assign(policy="masks", start=pd.Timestamp("2020-06-10"))
    return counts[~is_missing], pd.concat([policies, masks])


def seasonal_history(n_weeks, sizes=(300, 100, 30)):
    """Return Poisson counts of cases and deaths with a yearly wave, and the wave itself."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("2003-01-04", periods=n_weeks, freq="7D")
    season = np.exp(1.5 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25))
    tables = [
        pd.DataFrame(
            {
                "date": dates,
                "region": f"Region {index}",
                "new_cases": rng.poisson(size * season),
                "new_deaths": rng.poisson(size * np.roll(season, 2) / 30),
                "population": 1e4 * size,
            }
        )
        for index, size in enumerate(sizes)
    ]
    return pd.concat(tables), pd.Series(season, dates)
