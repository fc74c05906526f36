"""The data of two studies of interventions, less the reports that their authors left out."""

import datetime as dt

import numpy as np
import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.download import public_file
from bayes_reopen.data.policies import RegionSet, Spell, policy_names
from bayes_reopen.data.regions import find_region
from bayes_reopen.observation.diseases import COVID

_BRAUNER = {
    "Gatherings <1000": "gatherings_1000",
    "Gatherings <100": "gatherings_100",
    "Gatherings <10": "gatherings_10",
    "Some Businesses Suspended": "some_businesses_closed",
    "Most Businesses Suspended": "most_businesses_closed",
    "School Closure": "schools_closed",
    "University Closure": "universities_closed",
    "Stay Home Order": "stay_home",
}
_SHARMA = {
    "Some Face-to-Face Businesses Closed": "night_clubs_closed",
    "Gastronomy Closed": "gastronomy_closed",
    "Leisure Venues Closed": "leisure_closed",
    "Retail Closed": "retail_closed",
    "Curfew": "curfew",
    "Primary Schools Closed": "primary_schools_closed",
    "Secondary Schools Closed": "secondary_schools_closed",
    "Universities Away": "universities_closed",
}


def brauner() -> RegionSet:
    """41 countries in the first wave."""
    credit, regions, spells = "Brauner et al. (2021)", [], []
    table = pd.read_csv(public_file("data_final_nov.csv"))
    table.index = pd.to_datetime(table["Date"].str[:10])
    for name, rows in table.groupby("Region Name"):
        in_force = rows[list(_BRAUNER)].rename(columns=_BRAUNER) > 0
        lifted = rows.index[(in_force.astype(int).diff() < 0).any(axis=1)]
        counts = {}
        for series, column, least, lag in (
            ("cases", "Confirmed", 100, 3),
            ("deaths", "Deaths", 10, 11),
        ):
            last = min(lifted[lifted >= "2020-04-21"], default=rows.index[-1]) + days(lag)
            counts[series] = rows[column].where(rows[column] >= least).iloc[31:][:last]
        known = find_region(f"{name} country" if name == "Georgia" else str(name))
        reported = pd.DataFrame(counts).dropna(how="all")
        regions.append(
            Counts(
                str(name),
                reported,
                credit,
                known.population,
                known.key,
                (),
                known.location,
                None,
                COVID,
            )
        )
        spells += _spells(str(name), in_force)
    return RegionSet(
        "Brauner's countries", tuple(regions), credit, tuple(spells), tuple(_BRAUNER.values())
    )


def sharma() -> RegionSet:
    """114 areas of Europe in the second wave."""
    credit, regions, spells = "Sharma et al. (2021)", [], []
    table = pd.read_csv(public_file("all_merged_data_2021-01-22.csv"))
    table.index = pd.to_datetime(table["Date"], dayfirst=True)
    for (name, country), rows in table.groupby(["Area", "Country"]):
        # The file lacks the day when Alpha passed 10% in each English area: all stop at the first.
        last = "2020-11-20" if country == "England" else "2021-01-13"
        counts = {
            "cases": rows["New Cases"].cumsum().iloc[7:][:last],
            "deaths": rows["New Deaths"].cumsum().clip(lower=0).iloc[25:][:last],
        }
        regions.append(
            Counts(
                str(name),
                pd.DataFrame(counts, dtype=float),
                credit,
                group=str(country),
                disease=COVID,
            )
        )
        spells += _spells(str(name), _sharma_policies(rows))
    names = tuple(sorted(policy_names(spells)))
    return RegionSet("Sharma's areas", tuple(regions), credit, tuple(spells), names)


def _sharma_policies(rows: pd.DataFrame) -> pd.DataFrame:
    in_force = rows[list(_SHARMA)].rename(columns=_SHARMA) > 0
    in_force["strict_masks"] = rows["Mandatory Mask Wearing"] >= 3
    for kind in ("Public", "Private"):
        # The limits are nested, and 0 means none.
        people = rows[f"{kind} Indoor Gathering Person Limit"]
        for limit in (1, 2, 10, 30):
            in_force[f"{kind.lower()}_gatherings_{limit}"] = people.between(1, limit)
        households = rows[f"{kind} Indoor Household Limit"].between(1, 2)
        in_force[f"{kind.lower()}_gatherings_households"] = households & people.between(1, 10)
    return in_force


def _spells(region: str, in_force: pd.DataFrame) -> list[Spell]:
    """What is in force on the first day had been for some time."""
    dates: list[dt.date | None] = [day.date() for day in in_force.index]
    dates = [in_force.index[0].date() - days(90), *dates[1:], None]
    spells = []
    for policy, column in in_force.items():
        edges = np.flatnonzero(np.diff(column.to_numpy(), prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            spells.append(Spell(region, str(policy), dates[first] or dt.date.min, dates[last]))
    return spells
