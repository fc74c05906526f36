"""The data of two studies of interventions, less the reports that their authors left out."""

import pandas as pd

from bayes_reopen._arguments import days
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.download import public_file
from bayes_reopen.data.faults import runs_of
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
# How long before the data begin a policy that is already in force is taken to have started.
_DAYS_ALREADY_IN_FORCE = 90


def brauner() -> RegionSet:
    """Return 41 countries in the first wave."""
    credit = "Brauner et al. (2021)"
    table = pd.read_csv(public_file("data_final_nov.csv"))
    table.index = pd.to_datetime(table["Date"].str[:10])
    regions = []
    spells = []
    for name, rows in table.groupby("Region Name"):
        in_force = rows[list(_BRAUNER)].rename(columns=_BRAUNER) > 0
        # From late April, the authors drop a country's reports soon after it lifts a measure.
        lifted = rows.index[(in_force.astype(int).diff() < 0).any(axis=1)]
        first_lifting = min(lifted[lifted >= "2020-04-21"], default=rows.index[-1])
        after_first_month = rows.iloc[31:]
        cases = after_first_month["Confirmed"][: first_lifting + days(3)]
        deaths = after_first_month["Deaths"][: first_lifting + days(11)]
        # They also leave out the days before a country has 100 cases, or 10 deaths.
        reported = pd.DataFrame(
            {"cases": cases.where(cases >= 100), "deaths": deaths.where(deaths >= 10)}
        )
        country = find_region(f"{name} country" if name == "Georgia" else str(name))
        regions.append(
            Counts(
                region=str(name),
                reported=reported.dropna(how="all"),
                source=credit,
                population=country.population,
                key=country.key,
                location=country.location,
                disease=COVID,
            )
        )
        spells += _spells(str(name), in_force)
    usual = tuple(_BRAUNER.values())
    return RegionSet("Brauner's countries", tuple(regions), credit, tuple(spells), usual)


def sharma() -> RegionSet:
    """Return 114 areas of Europe in the second wave."""
    credit = "Sharma et al. (2021)"
    table = pd.read_csv(public_file("all_merged_data_2021-01-22.csv"))
    table.index = pd.to_datetime(table["Date"], dayfirst=True)
    regions = []
    spells = []
    for (name, country), rows in table.groupby(["Area", "Country"]):
        # The file lacks the day when Alpha passed 10% in each English area: all stop at the first.
        last = "2020-11-20" if country == "England" else "2021-01-13"
        # The first days' reports are of infections from before the study, for longer among deaths.
        totals = {
            "cases": rows["New Cases"].cumsum().iloc[7:][:last],
            "deaths": rows["New Deaths"].cumsum().clip(lower=0).iloc[25:][:last],
        }
        reported = pd.DataFrame(totals, dtype=float)
        regions.append(Counts(str(name), reported, credit, group=str(country), disease=COVID))
        spells += _spells(str(name), _sharma_policies(rows))
    usual = tuple(sorted(policy_names(spells)))
    return RegionSet("Sharma's areas", tuple(regions), credit, tuple(spells), usual)


def _sharma_policies(rows: pd.DataFrame) -> pd.DataFrame:
    in_force = rows[list(_SHARMA)].rename(columns=_SHARMA) > 0
    # The file grades mask rules by their strictness, and the two highest grades count.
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
    """Turn a row a day into spells. What is in force on the first day had been for some time."""
    dates = [day.date() for day in in_force.index]
    dates[0] -= days(_DAYS_ALREADY_IN_FORCE)
    return [
        Spell(region, str(policy), dates[start], dates[stop] if stop < len(dates) else None)
        for policy, is_in_force in in_force.items()
        for start, stop in runs_of(is_in_force.to_numpy())
    ]
