"""The paper's four families of scenarios."""

import jax.numpy as jnp
import numpy as np

from bayes_reopen._dates import DateLike, days, spoken
from bayes_reopen.dynamics.interventions import Scale
from bayes_reopen.dynamics.values import Named, Number
from bayes_reopen.modelling.draws import REPRODUCTION, Draws
from bayes_reopen.modelling.families import Axis, Family, Grid, Lines, Measure
from bayes_reopen.modelling.forward import NEW_INFECTIONS
from bayes_reopen.modelling.scenario import Scenario

# The paper's dates, as days after its relaxation on 1 June 2020.
SUMMER_END = 92  # 1 September
_WINTER, _SPRING = 183, 273  # 1 December and 1 March
_NEXT_SUMMER_END, _FIVE_SUMMERS_ON = 457, 1918  # 1 September 2021 and 2025
_FIRST_START = -26  # 6 May
_SHARES = (0.15, 0.3, 0.5, 0.75)
_ENDEMIC_INFECTIONS_A_YEAR = 20_000


def families(draws: Draws) -> dict[str, Family]:
    # The fit's mean time to lose immunity, which the last grid replaces.
    immune_years = float(np.median(draws.params["immunity_years"] * draws.params["immune_share"]))
    window = draws.window
    june = window.date(window.reopen_day)
    summer_end, series = june + days(SUMMER_END), ("deaths", "hospitalized")

    def winter(share: float) -> list[tuple[DateLike, float]]:
        return [(june, 0.5), (june + days(_WINTER), share), (june + days(_SPRING), 0.5)]

    def phased(share: float) -> Scenario:
        return Scenario(
            relax=[(june + days(14 * step), share * (step + 1) / 3) for step in range(3)]
        )

    def immunity(years: float, share: float) -> Scenario:
        waning = Scale("waning", window.end, immune_years / (years * share))
        return Scenario(relax=winter(0.25), changes=[waning])

    first_start = max(june + days(_FIRST_START), window.end + days(1))
    return {
        "single": Lines(
            "Relaxing at once",
            {f"{s:.0%}": Scenario(relax=[(june, s)]) for s in _SHARES},
            summer_end,
            series,
        ),
        "phased": Lines(
            "Relaxing in three steps, 14 days apart",
            {f"{s:.0%}": phased(s) for s in _SHARES},
            summer_end,
            series,
        ),
        "date-by-size": Grid(
            "When to relax, and by how much",
            Axis("Relaxation, %", list(range(0, 100, 5))),
            Axis("Start", [first_start + days(5 * step) for step in range(20)]),
            lambda percent, date: Scenario(relax=[(date, percent / 100)]),
            summer_end,
            (
                Measure("deaths", f"Deaths by {spoken(summer_end)}", _final_deaths),
                Measure("r_above_1", "P(R > 1)", _passes_one, is_probability=True),
            ),
        ),
        "winter": Lines(
            "Relaxed by 50%, but less from December to February",
            {
                f"{100 * s:g}% in winter": Scenario(relax=winter(s))
                for s in (0, 0.125, 0.25, 0.375, 0.5)
            },
            june + days(_NEXT_SUMMER_END),
            series,
        ),
        "immunity": Grid(
            "Five years on, by how long immunity lasts and who gains it",
            Axis("Years of immunity", [0.5, 1, 2, 3, 5, 7, 10, 20]),
            Axis("Share immune", [0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0]),
            immunity,
            june + days(_FIVE_SUMMERS_ON),
            (
                Measure("infections", "Infections a year, last two years", _yearly_infections),
                Measure("endemic", "P(endemic)", _is_endemic, is_probability=True),
            ),
        ),
    }


def _final_deaths(curves: Named, last: int) -> Number:
    return curves["deaths"][last]


def _passes_one(curves: Named, last: int) -> Number:
    return jnp.max(curves[REPRODUCTION][1 : last + 1]) > 1


def _yearly_infections(curves: Named, last: int) -> Number:
    return curves[NEW_INFECTIONS][last - 729 : last + 1].sum() / 2


def _is_endemic(curves: Named, last: int) -> Number:
    return _yearly_infections(curves, last) > _ENDEMIC_INFECTIONS_A_YEAR
