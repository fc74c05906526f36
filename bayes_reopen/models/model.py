"""A model: flows, priors and observed series. Built-in models override its defaults."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import numpyro

from bayes_reopen._dates import days, spoken
from bayes_reopen.data.counts import Counts
from bayes_reopen.dynamics.interventions import Hold
from bayes_reopen.dynamics.network import Named, Network, Number, Values
from bayes_reopen.dynamics.ode import Path, solve
from bayes_reopen.errors import InputError
from bayes_reopen.models import wording
from bayes_reopen.models.draws import REPRODUCTION, Arrays, Draws
from bayes_reopen.models.families import Family, Lines
from bayes_reopen.models.observation import Count, Observed, Periods
from bayes_reopen.models.priors import Prior, as_text, describe, is_fixed, resolve, sample_all
from bayes_reopen.models.scenario import Plan, Scenario, Step, check_change, standard_steps
from bayes_reopen.models.window import Request, Window, cut, padded, require_reopening

_DAYS_AFTER_POLICY, _LEAST_DAYS_AFTER = 60, 28


class Inputs(NamedTuple):
    """The arrays that the NumPyro program reads. Only their shapes are compiled in."""

    days: np.ndarray
    setting: Named
    reports: dict[str, Periods]
    guide: Named  # shapes the sampler's coordinates, never the posterior


class PointFit(NamedTuple):
    params: Named
    loss: float
    converged: bool
    description: str


class Published(NamedTuple):
    """A paper's value for one of our estimates."""

    estimate: str
    value: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """Compartments and flows (`network`), `priors` by name, and the series `observed`.

    `initial(p)` gives the compartments on day 0; those left out are empty. Besides the priors,
    `p` has `population`, `first_cases`, `first_deaths`, `reopen_day` and `last_day`. `lever`
    names the rates that reopening changes: scenarios hold or delay them.
    """

    name: str
    network: Network
    priors: Mapping[str, Prior]
    initial: Callable[[Values], Named]
    observed: Sequence[Observed]
    lever: str | Sequence[str] = ()

    about: ClassVar[wording.About] = wording.About()
    source: ClassVar[str | None] = None  # the public source that has this model's series
    starting_cases: ClassVar[float] = 50
    paper_end: ClassVar[dt.date | None] = None
    scenario_options: ClassVar[frozenset[str]] = frozenset()
    default_region: ClassVar[str | None] = None
    outcome: ClassVar[str] = "cases"  # the series that the headline is about
    takes_lockdown: ClassVar[bool] = False

    def __post_init__(self) -> None:
        flows = [flow.name for flow in self.network.flows]
        for item in self.observed:
            known = flows if item.cumulative else self.network.compartments
            if unknown := sorted(set(item.parts) - set(known)):
                raise InputError(
                    f"{item.series} is said to count {unknown[0]!r}. Choose from "
                    f"{', '.join(known)}."
                )
        if "cases" not in (item.series for item in self.observed):
            raise InputError(f'{self.name} must observe cases. Add Observed("cases", <flow>).')
        if unknown := sorted(set(self.levers) - set(self.network.rates)):
            raise InputError(
                f"The lever {unknown[0]!r} does not vary. Add it to the network's rates."
            )
        defaults = {k: v for item in self.observed for k, v in item.dispersion_prior.items()}
        missing = {name: prior for name, prior in defaults.items() if name not in self.priors}
        object.__setattr__(self, "priors", dict(self.priors) | missing)

    def with_priors(self, **priors: Prior) -> Self:
        """A copy with some priors replaced. A number fixes a parameter."""
        if unknown := sorted(set(priors) - set(self.priors)):
            raise InputError(
                f"{self.name} has no parameter {unknown[0]!r}. Choose from "
                f"{', '.join(self.priors)}."
            )
        return _with_priors(self, tuple((name, as_text(prior)) for name, prior in priors.items()))

    def with_saved_priors(self, texts: Mapping[str, str]) -> Self:
        return self.with_priors(**{k: v for k, v in texts.items() if v != describe(self.priors[k])})

    @property
    def levers(self) -> tuple[str, ...]:
        return (self.lever,) if isinstance(self.lever, str) else tuple(self.lever)

    @property
    def free(self) -> list[str]:
        return [name for name, prior in self.priors.items() if not is_fixed(prior)]

    def observation(self, series: str) -> Observed:
        return next(item for item in self.observed if item.series == series)

    # From data to the program's inputs

    def preset(self, key: str | None) -> Request:
        """A paper's settings for a region of the public files."""
        return Request()

    def window(self, counts: Counts, request: Request, *, need_reopening: bool = True) -> Window:
        if not self.takes_lockdown and (request.lockdown or request.density is not None):
            raise InputError(f"{self.name} does not use --lockdown or --density. Leave them out.")
        request = request.over(self.preset(counts.key))
        first, last = (day.date() for day in counts.reported.index[[0, -1]])
        if (
            request.end is None
            and (end := self.default_end(counts, request))
            and first < end < last
        ):
            request = dataclasses.replace(request, end=end)
        window = cut(counts, request, self.starting_cases)
        if self.levers and need_reopening:
            require_reopening(window)
        return window

    def default_end(self, counts: Counts, request: Request) -> dt.date | None:
        """A user's data are used whole. Public files run on through later policies, so are cut."""
        policy = request.lockdown or request.reopen
        if policy is None or self.paper_end is None or counts.key is None:
            return None
        if policy + days(_LEAST_DAYS_AFTER) <= self.paper_end:
            return self.paper_end
        return policy + days(_DAYS_AFTER_POLICY)

    def setting(self, window: Window) -> Named:
        """Constants of this fit. They are saved with it."""
        return {
            "population": window.population,
            "first_cases": window.filled("cases")[0],
            "first_deaths": window.filled("deaths")[0],
            "reopen_day": window.reopen_day,
            "last_day": window.last_day,
        }

    def setting_for_simulations(self, setting: Named) -> Named:
        """Without any data that simulated reports do not replace."""
        return setting

    def guide(self, window: Window, setting: Named) -> Named:
        return {}

    def inputs(self, window: Window, setting: Named | None = None) -> Inputs:
        n_days = padded(len(window.table))
        setting = {k: np.asarray(v, float) for k, v in (setting or self.setting(window)).items()}
        table = window.table.reindex(columns=[item.series for item in self.observed])
        reports = {
            item.series: item.periods(table[item.series].to_numpy(float), n_days)
            for item in self.observed
        }
        return Inputs(np.arange(float(n_days)), setting, reports, self.guide(window, setting))

    # The NumPyro program

    def sample_parameters(self, inputs: Inputs) -> Named:
        params = sample_all(self.priors)
        for rate in self.network.learnt.values():
            params |= rate.sample_weights()
        return params

    def log_priors(self, params: Named) -> Named:
        """The log density of each prior that a user might set differently."""
        priors = {name: resolve(prior) for name, prior in self.priors.items()}
        return {
            k: v.log_prob(params[k]).sum() for k, v in priors.items() if not isinstance(v, float)
        }

    def derived_parameters(self, p: Values) -> Named:
        return {}

    def complete(self, params: Named) -> Named:
        return params | self.derived_parameters(Values(params))

    def solve(self, params: Named, n_days: int, refinement: int = 1, until: Number = None) -> Path:
        initial = self.initial(Values(params))
        if unknown := sorted(set(initial) - set(self.network.compartments)):
            raise InputError(
                f"`initial` sets {unknown[0]!r}, which no flow touches. "
                f"Choose from {', '.join(self.network.compartments)}."
            )
        last_day = params["last_day"] if until is None else until
        return solve(self.network, params, initial, n_days, last_day, refinement)

    def observe(self, inputs: Inputs, path: Path, p: Values, condition: bool) -> None:
        for item in self.observed:
            periods = inputs.reports[item.series]
            mean = item.mean(item.daily(path.state, path.flows), periods)
            counts = Count(mean, item.size(mean, periods, p), validate_args=False)
            numpyro.sample(
                item.series, counts.mask(periods.used), obs=periods.count if condition else None
            )

    def program(self, inputs: Inputs, condition: bool = True) -> None:
        params = self.complete(inputs.setting | self.sample_parameters(inputs))
        self.observe(inputs, self.solve(params, len(inputs.days)), Values(params), condition)

    # Questions and answers

    def allow(self, scenario: Scenario) -> None:
        """Refuse options that this model has no meaning for."""
        reopening = {"delay", "share"} if self.levers else set()
        scenario.allow(
            self.name, {"scale", "rate", "start", "changes"} | reopening | self.scenario_options
        )
        if scenario.given & {"rate", "start"} and scenario.scale is None:
            raise InputError("--rate and --from say what to scale, and when. Add --scale FACTOR.")

    def plan(self, scenario: Scenario, window: Window) -> Plan:
        self.allow(scenario)
        steps = self.steps(scenario if scenario.given else self.headline(window), window)
        if not steps:
            raise InputError(f"{self.name} has no reopening to undo. Ask with --scale and --from.")
        changes = [change.counted_from(window.start) for _, made in steps for change in made]
        for change in changes:
            check_change(change, window, self.network)
        label = " and ".join(label for label, _ in steps)
        return Plan(label, tuple(changes), self.horizon(window))

    def headline(self, window: Window, shift: int = 0) -> Scenario:
        """The question that `fit` answers, with its date moved by `shift` days."""
        if shift:
            return Scenario(changes=[Hold(rate, window.reopen_day + shift) for rate in self.levers])
        return Scenario(share=0.0) if self.levers else Scenario()

    def has_headline(self, window: Window) -> bool:
        return window.reopened if self.levers else bool(self.headline(window).given)

    def families(self, draws: Draws) -> dict[str, Family]:
        """The scenarios worth seeing together."""
        if not self.levers:
            return {}
        scenarios = {
            "14 days later": Scenario(delay=14),
            "Half the reopening": Scenario(share=0.5),
            "No reopening": Scenario(share=0),
        }
        return {
            "reopening": Lines("Reopening later, less, or not at all", scenarios, draws.window.end)
        }

    def horizon(self, window: Window) -> dt.date:
        return window.end

    def steps(self, scenario: Scenario, window: Window) -> list[Step]:
        """Each part of the scenario in words, with its interventions."""
        return standard_steps(scenario, window, self.levers)

    def estimates(self, draws: Draws, seed: int) -> Arrays:
        """Derived quantities, a value a draw. The first is the headline."""
        effects = {}
        if self.has_headline(draws.window):
            plan = self.plan(Scenario(), draws.window)
            arms = draws.paired(plan.changes, draws.window.day(plan.until), "sde", seed)
            effects = self.effects(draws, *arms)
        return effects | {"r0": draws.curves[REPRODUCTION][:, 0]}

    def effects(self, draws: Draws, factual: Arrays, changed: Arrays) -> Arrays:
        averted = factual["cases"][:, -1] - changed["cases"][:, -1]
        percent = 100 * averted / factual["cases"][:, -1]
        return {"cases_averted_pct": percent, "cases_averted": averted}

    def curves(self, draws: Draws) -> Arrays:
        """Derived quantities with a value a day."""
        return draws.curves

    def answer(self, estimates: wording.Estimates, window: Window) -> str:
        if "cases_averted" in estimates:
            effect = wording.effect(
                "cases", estimates["cases_averted"], estimates["cases_averted_pct"]
            )
            when = f" on {spoken(window.reopen)}" if window.reopen else ""
            return (
                f"Had {window.region} not reopened{when}, it would have had {effect} "
                f"by {spoken(window.end)}."
            )
        return (
            f"The reproduction number in {window.region} on {spoken(window.start)} was "
            f"{wording.with_interval(estimates['r0'])}."
        )

    # The paper

    def published(self, window: Window) -> list[Published]:
        return []

    def for_point_fit(self) -> "Model":
        """The model as its paper fitted it, where that differs."""
        return self

    def point_fit(self, window: Window, inputs: Inputs, seed: int) -> PointFit | None:
        """The paper's own fit. With None, the posterior mode is used."""
        return None


@lru_cache(maxsize=64)
def _with_priors(model: Model, texts: tuple[tuple[str, str], ...]) -> Any:
    """Remembered, because programs are compiled once for each model object."""
    return dataclasses.replace(model, priors=dict(model.priors) | dict(texts)) if texts else model
