"""What all figures share."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bayes_reopen.report.scenario_figures import daily_means
from bayes_reopen.report.style import date_axis


@pytest.mark.filterwarnings("error")
def test_a_date_axis_of_any_length_has_a_few_ticks():
    ax, first = Figure().subplots(), dt.date(2022, 2, 5)
    date_axis(ax)
    for days in (*range(2, 30), *range(30, 4000, 30)):
        ax.set_xlim(first, first + dt.timedelta(days))
        assert 2 <= len(ax.get_xticks()) <= 8, days


def test_a_weeks_count_a_day_is_drawn_in_its_middle():
    """So it lies on a daily line that rises steadily."""
    daily = pd.Series(np.arange(40.0), pd.date_range("2020-03-01", periods=40))
    totals = daily.cumsum().where(np.isin(np.arange(40), [0, 7, 14, 15, 18, 39]))
    dots = daily_means(totals)
    assert len(dots) == 5 and dots.to_dict() == daily[dots.index].to_dict()
    assert daily_means(totals * np.nan).empty
