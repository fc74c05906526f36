"""Refits in which the policy did not happen, to see how often the model finds an effect anyway."""

import dataclasses
import datetime as dt
import html
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reopen._dates import days
from bayes_reopen._words import number
from bayes_reopen.analysis.contrasts import LEAST_REGIONS_TO_SHUFFLE
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.policies import Spell
from bayes_reopen.data.public import load_public
from bayes_reopen.data.regions import all_regions, find_region
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.adapting import adapted, specified
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.estimates import ATTRIBUTABLE, summarise
from bayes_reopen.modelling.experiments import has_headline, is_about_policies
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.priors import describe
from bayes_reopen.modelling.window import Request, Window
from bayes_reopen.sampling.fitting import quick_draws, run
from bayes_reopen.sampling.methods import Settings
from bayes_reopen.sampling.result import Fit

DATES, REGIONS, SHUFFLED, BEFORE = (
    "invented date",
    "other region",
    "dates dealt at random",
    "before the policy",
)
_CLEAR_DAYS, _LEAST_DAYS_BEFORE, _LEAST_DAYS_AFTER = 14, 21, 14
_LEADS = (14, 28)
_SHORT = {"chains": 2, "draws": 100}

Found = dict[str, dict[str, float]]


class Trial(NamedTuple):
    """`run` gives the estimates, the one that is compared first."""

    kind: str
    label: str
    run: Callable[[], Found]


@dataclass(frozen=True, eq=False, repr=False)
class Placebos:
    """`table` has a row a placebo, with the estimate that `real` is of the real policy."""

    answer: str
    estimate: str
    real: dict[str, float]
    table: pd.DataFrame
    fit: Fit

    def __repr__(self) -> str:
        return self.answer

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.answer)}</p>{self.table.to_html(float_format=number)}"


def trials_for(draws: Draws, count: int, seed: int) -> list[Trial]:
    """At most `count` of each kind. A larger count adds to the same list."""
    model, window = draws.model, draws.window
    if not has_headline(model, window) or not (model.levers or is_about_policies(model, window)):
        raise InputError(
            "This fit has no policy within its data to test. Fit with --reopen or --policies."
        )
    if model.for_regions:
        return [*_dealt(model, window, count, seed), *_before(model, window, seed)]
    counts = _counts_of(window)
    dates, regions = _invented(model, window, counts, seed), _elsewhere(model, window, seed)
    return [
        trial for kind in (dates, regions) for _, trial in zip(range(count), kind, strict=False)
    ]


def _policy_date(window: Window) -> dt.date:
    changes = [
        window.reopen,
        *(date for spell in window.policies for date in (spell.start, spell.end)),
    ]
    inside = [date for date in changes if date and window.start < date < window.end]
    if not inside:
        raise InputError("No policy starts or ends within the data. Fit with an earlier --start.")
    return window.reopen or min(inside)


def _counts_of(window: Window) -> Counts:
    """The longest series that there is."""
    if window.key and len(window.later) < _LEAST_DAYS_BEFORE + _LEAST_DAYS_AFTER:
        return load_public(window.key, "jhu")
    reported = pd.concat([window.table, window.later]).dropna(how="all")
    return Counts(window.region, reported, window.source, window.population)


def _invented(model: Model, window: Window, counts: Counts, seed: int) -> Iterator[Trial]:
    real, last = _policy_date(window), counts.reported.index[-1].date()
    offsets = np.arange((window.start - real).days + _LEAST_DAYS_BEFORE, (last - real).days, 4)
    for offset in (
        np.random.default_rng(seed).permutation(offsets[abs(offsets) >= _CLEAR_DAYS]).tolist()
    ):
        # The real policy must not fall after the invented one.
        end = min(window.end + days(offset), real if offset < 0 else last)
        if (end - real).days - offset >= _LEAST_DAYS_AFTER:
            start = max(window.start + days(offset), window.start)
            refit = partial(_refit, model, window, lambda: counts, start, end, offset, seed)
            yield Trial(DATES, str(real + days(offset)), refit)


def _elsewhere(model: Model, window: Window, seed: int) -> Iterator[Trial]:
    """The real dates, in the regions of the same kind that are nearest in size."""
    if not window.key:
        return
    here = find_region(window.key)
    peers = [
        item
        for item in all_regions()
        if item is not here and item.population and item.kind == here.kind
        if here.kind != "county" or item.state == here.state
    ]
    for peer in sorted(
        peers, key=lambda item: abs(np.log((item.population or 1) / window.population))
    ):
        counts = partial(load_public, peer.key, "jhu")
        yield Trial(
            REGIONS,
            peer.name,
            partial(_refit, model, window, counts, window.start, window.end, 0, seed),
        )


def _refit(
    model: Model,
    window: Window,
    load: Callable[[], Counts],
    start: dt.date,
    end: dt.date,
    offset: int,
    seed: int,
) -> Found:
    counts, moved = load(), days(0 if window.reopen else offset)
    spells = [
        Spell("", s.policy, s.start + moved, s.end and s.end + moved, s.value)
        for s in window.policies
    ]
    request = Request(
        population=counts.population,
        reopen=window.reopen and window.reopen + days(offset),
        start=start,
        end=end,
        reporting_delay=window.reporting.delay,
        use_tests=window.reporting.tests,
        weekday=bool(window.reporting.weekday),
        policies=spells,
    )
    # Without its key, a region takes no dates from a paper.
    model, cut = specified(model, dataclasses.replace(counts, key=None), request)
    cut = dataclasses.replace(cut, reporting=dataclasses.replace(cut.reporting, followers=()))
    derived = run(model, cut, Settings("nuts", seed, **_SHORT)).quantities.derived  # type: ignore[arg-type]
    return {
        name: summarise(derived[name]) for name in (ATTRIBUTABLE, f"{model.outcome}_averted_pct")
    }


def _dealt(model: Model, window: Window, count: int, seed: int) -> Iterator[Trial]:
    regions = model.network.labels
    if len(regions) < LEAST_REGIONS_TO_SHUFFLE:
        for offset in (
            np.random.default_rng(seed).permutation(np.arange(-70, 71, 7))[:count].tolist()
        ):
            moved = days(offset)
            spells = [
                s._replace(start=s.start + moved, end=s.end and s.end + moved)
                for s in window.policies
            ]
            if abs(offset) >= 2 * _CLEAR_DAYS and any(
                window.date(35) < s.start < window.end - days(21) for s in spells
            ):
                yield Trial(
                    DATES, f"{offset:+d} days", partial(_rejoin, model, window, spells, (), seed)
                )
        return
    for index in range(count):
        order = np.random.default_rng([seed, index]).permutation(len(regions))
        wrong = {region: regions[at] for region, at in zip(regions, order, strict=True)}
        spells = [spell._replace(region=wrong[spell.region]) for spell in window.policies]
        yield Trial(
            SHUFFLED, f"deal {index + 1}", partial(_rejoin, model, window, spells, (), seed)
        )


def _before(model: Model, window: Window, seed: int) -> Iterator[Trial]:
    """Beside each policy, another that is in force just before it."""
    firsts = {
        (s.region, s.policy): s
        for s in sorted(window.policies, key=lambda s: s.start, reverse=True)
    }
    for lead in _LEADS:
        early = [
            Spell(region, f"before {policy}", first.start - days(lead), first.start, first.value)
            for (region, policy), first in sorted(firsts.items())
            if window.start < first.start < window.end
        ]
        names = tuple(dict.fromkeys(spell.policy for spell in early))
        if early:
            spells = [*window.policies, *early]
            yield Trial(
                BEFORE,
                f"the {lead} days before",
                partial(_rejoin, model, window, spells, names, seed),
            )


def _rejoin(
    model: Model, window: Window, spells: list[Spell], names: tuple[str, ...], seed: int
) -> Found:
    """The summed effect of `names`, or of all the policies."""
    window = dataclasses.replace(window, policies=tuple(spells))
    priors = {name: describe(prior) for name, prior in model.priors.items()}
    model = adapted(model, window).with_saved_priors(priors).with_solver(model.chosen_solver)
    assert model.questions.estimates
    found = model.questions.estimates(quick_draws(model, window, seed), None, seed)
    total = np.sum([found[f"growth_effect[{name}]"] for name in names or window.policy_names], 0)
    return {"growth_effect": summarise(total)}
