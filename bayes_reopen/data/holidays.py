"""Days off work, on which fewer tests are done and fewer reports are filed."""

import pandas as pd
from pandas.tseries import holiday

_EVERYWHERE = [
    holiday.Holiday("Christmas Eve", month=12, day=24),
    holiday.Holiday("Christmas Day", month=12, day=25),
    holiday.Holiday("New Year's Day", month=1, day=1),
]
_ELSEWHERE = [
    holiday.GoodFriday,
    holiday.EasterMonday,
    holiday.Holiday("St Stephen's Day", month=12, day=26),
]
_UNITED_STATES = [
    holiday.USMemorialDay,
    holiday.Holiday("Independence Day", month=7, day=4),
    holiday.USLaborDay,
    holiday.USThanksgivingDay,
]


def days_off(first: pd.Timestamp, last: pd.Timestamp, *, american: bool) -> list[pd.Timestamp]:
    """Return the US's holidays, or else those that most of Europe and the Americas share."""
    rules = _EVERYWHERE + (_UNITED_STATES if american else _ELSEWHERE)
    holidays = [day for rule in rules for day in rule.dates(first, last)]
    if american:  # the Friday after Thanksgiving
        holidays += list(holiday.USThanksgivingDay.dates(first, last) + pd.Timedelta(days=1))
    return sorted(holidays)
