"""What the model needs beyond the counts: a lockdown, a density, deaths and a later relaxation."""

import dataclasses

from bayes_reopen._dates import days
from bayes_reopen.catalogue.new_york.paper import RELAXATION
from bayes_reopen.dynamics.values import Named
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.window import Window, covid_rules

_DAYS_TO_RELAXATION = 34


def _complete(window: Window) -> Window:
    if window.lockdown is None or not window.start < window.lockdown < window.end:
        given = f"{window.lockdown} is outside them" if window.lockdown else "none is known"
        raise InputError(
            f"new-york needs a lockdown date within the data of {window.region}, "
            f"{window.start} to {window.end}, and {given}. Give one with --lockdown."
        )
    if window.density is None or not 0 < window.density < 1000:
        raise InputError(
            f"new-york needs the density of {window.region} in thousands of people a square "
            "mile (the paper's is 2.726). Give it with --density."
        )
    if not window.filled("deaths").any():
        raise InputError(
            f"new-york projects deaths, and {window.region} reports none. Add a deaths "
            "column, or use another model."
        )
    soon = window.end + days(_DAYS_TO_RELAXATION)
    reopen = window.reopen or (RELAXATION if window.end < RELAXATION else soon)
    if reopen <= window.end:
        raise InputError(
            f"new-york is fitted to the lockdown, and relaxes after the data end on "
            f"{window.end}. Give a later --reopen, or an earlier --end."
        )
    return dataclasses.replace(window, reopen=reopen)


def constants(window: Window) -> Named:
    return {
        "lockdown_day": window.day(window.lockdown or window.start),
        "first_day_of_year": window.start.timetuple().tm_yday,
        "density": window.density,
    }


RULES = covid_rules(
    starting_cases=1, days_before_reopening=1, takes_lockdown=True, complete=_complete
)
