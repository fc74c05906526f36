"""The joint model run forward: its trends go on, and feedback reads the simulated reports.

Feedback is the response of growth to recent reports. A knot is one week's value of growth, and the
arms are the paths that are simulated with and without a scenario.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayes_reopen.dynamics.simulate import Feedback
from bayes_reopen.dynamics.values import Daily, Named, PerGroup, Scalar, Values
from bayes_reopen.modelling.draws import Arrays, Draws
from bayes_reopen.modelling.window import padded
from bayes_reopen.results.migrations.joint_ode import flows, growth
from bayes_reopen.results.migrations.joint_ode.constants import knot_count, last_knot
from bayes_reopen.scenarios.branching import LATER_DRIFT


def future(draws: Draws, day: int, last_day: int, rng: np.random.Generator) -> Arrays:
    """Return what each draw needs in order to run from `day` to `last_day`. All arms share it."""
    arrays = _feedback_inputs(draws, day, padded(last_day - day + 1))
    arrays["first_susceptible"] = draws.path.state["susceptible"][:, day]
    days_ahead = last_day - draws.window.last_day
    if days_ahead > 0:
        arrays["knots"] = _continued_knots(draws, knot_count(padded(last_day + 1)), rng)
        arrays |= _continued_ascertainment(draws, padded(days_ahead + 1), rng)
    return arrays


def _continued_knots(
    draws: Draws, n_weeks: int, rng: np.random.Generator
) -> Float[np.ndarray, "draw week region"]:
    """Return the knots of growth as fitted, and then as the growth process goes on."""
    # Each scalar becomes a column, to broadcast against the regions.
    params = {
        name: values[:, None] if values.ndim == 1 else values
        for name, values in draws.params.items()
    }
    p = Values(draws.constants | params)
    n_fitted = last_knot(draws.window) + 1
    n_later = n_weeks - n_fitted
    regional_rng, shared_rng = rng.spawn(2)
    regional = growth.regional_process(p).continued(p.last_own_trend, n_later, regional_rng)
    shared = growth.shared_process(p).continued(p.last_shared_trend, n_later, shared_rng)
    later = p.baseline_growth + p.region_offsets + shared @ p.loadings.T + regional
    return np.hstack([p.knots[:, :n_fitted], later.swapaxes(0, 1)])


def _continued_ascertainment(draws: Draws, n_days: int, rng: np.random.Generator) -> Arrays:
    """Return factors (draw, day after the data, region) as each series' random walks go on.

    A common walk takes steps as large as those that it has taken.
    """
    params = draws.params
    n_regions = len(draws.model.network.labels)
    factors = {}
    for observed in draws.model.observed:
        name = observed.series
        if f"{name}_drift" not in params:
            continue
        # The first column is for the common walk. The drifts are standard deviations a week.
        normals = rng.spawn(1)[0].standard_normal((n_days, len(draws), 1 + n_regions)) / np.sqrt(7)
        steps = normals[..., 1:] * params[f"{name}_drift"][:, None]
        if f"{name}_common_steps" in params:
            mean_square = (params[f"{name}_common_steps"] ** 2).mean(axis=1)
            common_sd = params[f"{name}_common_drift"] * np.sqrt(mean_square)
            steps += normals[..., :1] * common_sd[:, None]
        factors[name + LATER_DRIFT] = np.exp(steps.cumsum(axis=0) - steps[0]).swapaxes(0, 1)
    return factors


def _feedback_inputs(draws: Draws, day: int, n_days: int) -> Arrays:
    """Return the arrays with which a path's infections become the reports that feedback reads.

    A week's expected reports are `report_kernel` @ the infections of the days before.
    `report_scales` (draw, day, region) turns those into the `recent_reports` of the next day, and
    is 0 except where a period ends. Within the data it holds the reports' own noise, so that the
    fitted path gets the reports that it was fitted with.
    """
    p = Values(draws.constants)
    last_day = draws.window.last_day
    process = draws.processes[draws.window.main]
    delay_pmf = np.ones((len(draws), 1)) if process.delay_pmf is None else process.delay_pmf
    # Average the delay over the seven days of a week, and reverse it to put the oldest day first.
    shifted = [np.pad(delay_pmf, [(0, 0), (6 - shift, shift)]) for shift in range(7)]
    kernel = np.sum(shifted, axis=0)[:, ::-1] / 7
    n_lags = kernel.shape[1]
    infections = np.pad(draws.infections, [(0, 0), (n_lags - 1, 0), (0, 0)])

    # Within the data, scale the fitted reports to the real ones.
    scales = np.zeros((len(draws), n_days, len(p.usual_reports)))
    for today in range(day, min(last_day + 1, day + n_days)):
        period_ends = p.periods_ended[today + 1] > p.periods_ended[today]
        if period_ends.any():
            fitted = (kernel[:, None] @ infections[:, today : today + n_lags])[:, 0]
            real = p.recent_reports[today + 1]
            scales[:, today - day] = period_ends * (real + 1e-12) / (fitted + 1e-12)

    # After the data, a period ends every week, with the last ascertainment that was fitted.
    days = np.arange(day, day + n_days)
    week_ends = (days > last_day) & ((days - p.last_days.max()) % 7 == 0)
    assert process.ascertainment is not None  # every series of this model has one
    ascertainment = process.ascertainment.reshape(*process.ascertainment.shape[:2], -1)
    scales[:, week_ends] = ascertainment[:, [last_day]] / p.usual_reports
    return {
        "report_kernel": kernel,
        "report_scales": scales,
        "recent_infections": infections[:, day : day + n_lags],
    }


class _Memory(NamedTuple):
    """What feedback carries from one day to the next.

    `reference` follows `susceptible` until the data end, and then stays where it is.
    """

    infections: Float[Array, "lag region"]
    recent_reports: PerGroup
    susceptible: PerGroup
    reference: PerGroup


def _on_day(daily: Daily, day: Scalar) -> PerGroup:
    return daily[jnp.minimum(day, len(daily) - 1).astype(int)]


def feedback(p: Values, first_day: Scalar) -> Feedback:
    """Return the response of transmission to a simulated path's own reports.

    Growth already has the response to the real reports, so this adds the difference. Feedback was
    learnt with the loss of susceptibles in it. So after the data that loss is not counted again,
    until half of them are gone.
    """

    def step(memory: _Memory, day: Scalar, moved: Named) -> tuple[_Memory, PerGroup]:
        has_begun = day > first_day
        susceptible = memory.susceptible - jnp.where(has_begun, moved["infection"], 0.0)
        cancels_loss = (day > p.last_day) & (p.feedback != 0)
        reference = jnp.where(cancels_loss, memory.reference, susceptible)

        with_today = jnp.vstack([memory.infections[1:], moved["infection"]])
        infections = jnp.where(has_begun, with_today, memory.infections)
        scale = _on_day(p.report_scales, day - first_day)
        reports = (p.report_kernel[:, None] * infections).sum(axis=0).clip(0)
        recent_reports = jnp.where(scale > 0, scale * reports, memory.recent_reports)

        real_response = growth.response(_on_day(p.recent_reports, day + 1), p)
        change = growth.response(recent_reports, p) - real_response
        fitted_growth = jnp.asarray(_on_day(p.daily_growth, day + 1))
        factor = flows.reproduction(jnp.add(fitted_growth, change), p)
        factor /= flows.reproduction(fitted_growth, p)
        factor *= 1 / jnp.clip(susceptible / jnp.maximum(reference, 1.0), 0.5, 1.0)
        return _Memory(infections, recent_reports, susceptible, reference), factor

    first_memory = _Memory(
        infections=p.recent_infections,
        recent_reports=_on_day(p.recent_reports, first_day),
        susceptible=p.first_susceptible,
        reference=p.first_susceptible,
    )
    return Feedback(first_memory, step)
