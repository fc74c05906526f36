"""US state policies, from the workbook of Raifman et al. (CUSP, Boston University)."""

import datetime as dt
from functools import cache

import pandas as pd

from bayes_reopen.data.download import public_file
from bayes_reopen.data.policies import Spell

CREDIT = "the COVID-19 US State Policy Database (Raifman et al.)"
_FILE = "COVID-19_US_state_policy_database_3_30_2022.xlsx"
# Each policy's spells, as the columns of their start and end. The first policy is the default.
_COLUMNS = {
    "businesses_reopened": [("END_BSNS", "")],
    "restaurants_reopened": [("ENDREST", "CLRST2"), ("ENDREST2", "CLRST3")],
    "bars_reopened": [("END_BRS", "CLBAR2"), ("END_BRS2", "CLBAR3")],
    "gyms_reopened": [("ENDGYM", "CLGYM2"), ("END_CLGYM2", "")],
    "mask_mandate": [("FM_ALL", "FM_END"), ("FM_ALL2", "FM_END2")],
    # Some states' orders did not restrict movement, and are listed apart.
    "stay_home": [("STAYHOME", "END_STHM"), ("STAYHOMENOGP", "END_STHM")],
}
POLICIES = tuple(_COLUMNS)
# Four rows under the header describe the columns.
_DESCRIPTION_ROWS = range(1, 5)
_N_STATES = 51  # with the District of Columbia


@cache
def state_policies() -> tuple[Spell, ...]:
    """Return every state's spells of each policy in `POLICIES`."""
    table = pd.read_excel(
        public_file(_FILE),
        engine="calamine",
        index_col=0,
        skiprows=_DESCRIPTION_ROWS,
        nrows=_N_STATES,
        dtype=object,
    )
    # A cell that is not a date, such as 0, means never.
    dates_by_state = {
        str(state): {
            code: cell.date() for code, cell in row.items() if isinstance(cell, dt.datetime)
        }
        for state, row in table.iterrows()
    }
    return tuple(
        spell
        for policy in POLICIES
        for state, dates in dates_by_state.items()
        for spell in _spells(state, policy, dates)
    )


def _spells(state: str, policy: str, dates: dict[str, dt.date]) -> list[Spell]:
    """Return a policy's spells, less any that starts before the previous one has ended."""
    spells: list[Spell] = []
    for start_column, end_column in _COLUMNS[policy]:
        start = dates.get(start_column)
        end = dates.get(end_column)
        if start is None or (spells and start < (spells[-1].end or dt.date.max)):
            continue
        spells.append(Spell(state, policy, start, end if end and end > start else None))
    return spells
