"""What all figures share."""

import datetime as dt

import pytest
from matplotlib.figure import Figure

from bayes_reopen.report.style import date_axis


@pytest.mark.filterwarnings("error")
def test_a_date_axis_of_any_length_has_a_few_ticks():
    ax, first = Figure().subplots(), dt.date(2022, 2, 5)
    date_axis(ax)
    for days in (*range(2, 30), *range(30, 4000, 30)):
        ax.set_xlim(first, first + dt.timedelta(days))
        assert 2 <= len(ax.get_xticks()) <= 8, days
