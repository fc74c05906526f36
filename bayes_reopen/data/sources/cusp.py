"""US state policies, from the workbook of Raifman et al. (CUSP, Boston University)."""

import datetime as dt
from functools import cache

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
_FIRST_STATE_ROW, _STATES = 5, 51


@cache
def state_policies() -> tuple[Spell, ...]:
    import openpyxl

    book = openpyxl.load_workbook(public_file(_FILE), read_only=True, data_only=True)
    rows = list(book.worksheets[0].iter_rows(max_row=_FIRST_STATE_ROW + _STATES, values_only=True))
    book.close()
    spells = []
    for policy, columns in _COLUMNS.items():
        for row in rows[_FIRST_STATE_ROW:]:
            # 0 means never.
            dates = {
                k: v.date() for k, v in zip(rows[0], row, strict=True) if isinstance(v, dt.datetime)
            }
            free_from: dt.date | None = dt.date.min
            for start, end in ((dates.get(first), dates.get(last)) for first, last in columns):
                if start and free_from and start >= free_from:
                    free_from = end if end and end > start else None
                    spells.append(Spell(str(row[0]), policy, start, free_from))
    return tuple(spells)
