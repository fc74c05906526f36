"""The joint model run forward: its trends go on, and feedback reads the simulated reports."""

import jax.numpy as jnp
import numpy as np

from bayes_reopen.dynamics.simulate import Feedback
from bayes_reopen.dynamics.values import Named, Number, Values
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.window import padded
from bayes_reopen.results.migrations.joint_ode import flows, growth
from bayes_reopen.results.migrations.joint_ode.constants import knot_count, last_knot
from bayes_reopen.scenarios.branching import LATER_DRIFT


def future(draws: Draws, day: int, last_day: int, rng: np.random.Generator) -> Arrays:
    """What each draw needs to run from `day` to `last_day`. All arms share it."""
    found = _recent_reports(draws, day, padded(last_day - day + 1))
    found["first_susceptible"] = draws.path.state["susceptible"][:, day]
    if (ahead := last_day - draws.window.last_day) > 0:
        found["knots"] = _continued(draws, knot_count(padded(last_day + 1)), rng)
        found |= _drifting(draws, padded(ahead + 1), rng)
    return found


def _continued(draws: Draws, n_weeks: int, rng: np.random.Generator) -> np.ndarray:
    """(draw, week, region): the knots as fitted, and then as the growth process goes on."""
    last, constants = last_knot(draws.window), draws.constants
    p = Values(constants | {k: v[:, None] if v.ndim == 1 else v for k, v in draws.params.items()})
    states = p.last_own_trend, p.last_shared_trend
    own, shared = (
        process(p).continued(state, n_weeks - last - 1, stream)
        for process, state, stream in zip(
            (growth.own_process, growth.shared_process), states, rng.spawn(2), strict=True
        )
    )
    later = p.baseline_growth + p.region_offsets + shared @ p.loadings.T + own
    return np.hstack([p.knots[:, : last + 1], later.swapaxes(0, 1)])


def _drifting(draws: Draws, n_days: int, rng: np.random.Generator) -> Arrays:
    """(draw, day after the data, region): each ascertainment's random walks go on.

    A common one takes steps as large as those that it has taken.
    """
    found, params = {}, draws.params
    for name in (k.series for k in draws.model.observed if f"{k.series}_drift" in params):
        shape = n_days, len(draws), 1 + len(draws.model.network.labels)
        normals = rng.spawn(1)[0].standard_normal(shape) / np.sqrt(7)
        steps = normals[..., 1:] * params[f"{name}_drift"][:, None]
        if (taken := params.get(f"{name}_common_steps")) is not None:
            size = params[f"{name}_common_drift"] * np.sqrt((taken**2).mean(1))
            steps += normals[..., :1] * size[:, None]
        found[name + LATER_DRIFT] = np.exp(steps.cumsum(0) - steps[0]).swapaxes(0, 1)
    return found


def _recent_reports(draws: Draws, day: int, n_days: int) -> Arrays:
    """A week's expected reports are `report_kernel` @ the infections of the days before.

    `report_scales` (draw, day, region) turns those into the `recent_reports` of the next day, and
    is 0 except where a period ends. Within the data it holds the reports' own noise, so that the
    fitted path gets the reports that it was fitted with.
    """
    p, process, last = (
        Values(draws.constants),
        draws.processes[draws.window.main],
        draws.window.last_day,
    )
    delay_pmf = np.ones((len(draws), 1)) if process.delay_pmf is None else process.delay_pmf
    kernel = sum(np.pad(delay_pmf, [(0, 0), (6 - k, k)]) for k in range(7))[:, ::-1] / 7  # type: ignore[index]
    length = kernel.shape[1]
    infections = np.pad(draws.infections, [(0, 0), (length - 1, 0), (0, 0)])
    scales = np.zeros((len(draws), n_days, len(p.usual_reports)))
    for end in range(day, min(last + 1, day + n_days)):
        if (ends := p.periods_ended[end + 1] > p.periods_ended[end]).any():
            fitted = (kernel[:, None] @ infections[:, end : end + length])[:, 0]
            scales[:, end - day] = ends * (p.recent_reports[end + 1] + 1e-12) / (fitted + 1e-12)
    later = np.arange(day, day + n_days)
    ends = (later > last) & ((later - p.last_days.max()) % 7 == 0)
    scales[:, ends] = (
        process.ascertainment.reshape(*process.ascertainment.shape[:2], -1)[:, [last]]
        / p.usual_reports
    )
    return {
        "report_kernel": kernel,
        "report_scales": scales,
        "recent_infections": infections[:, day : day + length],
    }


def feedback(p: Values, first_day: Number) -> Feedback:
    """Growth already has the response to the real reports, so this adds the difference.

    Feedback was learnt with the loss of susceptibles in it. So after the data that loss is not
    counted again, until half of them are gone.
    """

    def on(daily: Number, day: Number) -> Number:
        return daily[jnp.minimum(day, len(daily) - 1).astype(int)]

    def step(memory: tuple, day: Number, moved: Named) -> tuple[tuple, Number]:
        infections, recent, susceptible, reference = memory
        susceptible -= jnp.where(day > first_day, moved["infection"], 0.0)
        reference = jnp.where((day > p.last_day) & (p.feedback != 0), reference, susceptible)
        today = jnp.vstack([infections[1:], moved["infection"]])
        infections = jnp.where(day > first_day, today, infections)
        scale = on(p.report_scales, day - first_day)
        reports = (p.report_kernel[:, None] * infections).sum(0).clip(0)
        recent = jnp.where(scale > 0, scale * reports, recent)
        change = growth.response(recent, p) - growth.response(on(p.recent_reports, day + 1), p)
        usual = on(p.daily_growth, day + 1)
        factor = flows.reproduction(usual + change, p) / flows.reproduction(usual, p)
        factor *= 1 / jnp.clip(susceptible / jnp.maximum(reference, 1.0), 0.5, 1.0)
        return (infections, recent, susceptible, reference), factor

    return Feedback(
        (p.recent_infections, on(p.recent_reports, first_day), *[p.first_susceptible] * 2), step
    )
