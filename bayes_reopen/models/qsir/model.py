"""QSIR as a NumPyro program, with its derived quantities and the paper's values."""

from dataclasses import dataclass
from typing import cast

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen.dynamics.network import Named, Values
from bayes_reopen.dynamics.ode import Path
from bayes_reopen.models.draws import Arrays, Draws
from bayes_reopen.models.model import Inputs, Model, Published
from bayes_reopen.models.observation import Observed
from bayes_reopen.models.priors import Prior
from bayes_reopen.models.qsir import flows, published, whitening
from bayes_reopen.models.qsir.strength import WIDTH, QuarantineStrength, strength_setting
from bayes_reopen.models.window import Request, Window
from bayes_reopen.models.wording import About

PRIORS: dict[str, Prior] = {
    "contact_rate": "LogNormal(log(0.5), 0.3)",
    "recovery_rate": "LogNormal(log(1/14), 0.4)",
    "quarantine_exit_rate": "LogNormal(log(1/21), 0.7)",
    "hidden_scale": 1.5,
    "output_scale": "LogNormal(log(0.02), 0.6)",
    "drift_scale": "LogNormal(log(0.005), 0.7)",
    "step_scale": 0.02,
    "future_fade": 0.2,
    "future_drift": 0.05,
}
_REMOVAL_LOG_SD = 0.7
_CP_DAYS = 30

ABOUT = About(
    title="QSIR",
    paper="Dandekar, Wang, Barbastathis and Rackauckas (2021)",
    labels={
        "cases_averted_vs_observed_pct": (
            "Cases averted, % of the observed total (paper's convention)"
        ),
        "cases_averted_vs_observed": "Cases averted from the observed total (paper's convention)",
        "q_drop_pct": "Largest drop in Q after reopening, %",
        "growth_rise": "Mean rise in daily growth rate from the change in Q",
        "cp_low": "Lowest Cp in the month after reopening",
        "cp_high": "Highest Cp in the month after reopening",
        "r0": "Reproduction number on the first day",
        "quarantine_strength": "Quarantine strength Q(t), per day",
        "covid_spread": "The paper's Cp(t)",
        "contact_rate": "Contact rate β",
        "recovery_rate": "Recovery rate γ",
        "quarantine_exit_rate": "Quarantine exit rate δ",
        "reopening_step": "Step in Q on the reopening day",
    },
    shown_rates=("quarantine_strength", "covid_spread"),
    caveats=(
        "The data fix the growth rate β·S/N − γ − Q(t), and hardly β and Q apart. Cases averted "
        "rest on the growth rate. The level of Q, its drop in per cent, and how far R(t) is from 1 "
        "depend on the prior for β.",
        "Q(t) absorbs everything that changes the growth of reported cases: behaviour, testing, "
        "season and imports as well as policy. No reporting delay is modelled.",
    ),
)


@dataclass(frozen=True, eq=False)
class Qsir(Model):
    about = ABOUT
    starting_cases = published.STARTING_CASES
    paper_end = published.PAPER_END

    def preset(self, key: str | None) -> Request:
        state = published.published_state(key)
        return state.request if state else Request()

    def setting(self, window: Window) -> Named:
        cases, removed = window.filled("cases"), removed_counts(window)
        reported = window.filled("recovered")[-1] > 0 and removed[-1] > removed[0]
        return super().setting(window) | {
            "first_removed": removed[0],
            **strength_setting(cases),
            "removal_rate": (removed[-1] - removed[0]) / (cases - removed).sum() if reported else 0,
        }

    def setting_for_simulations(self, setting: Named) -> Named:
        return setting | {"removal_rate": np.zeros(())}

    def guide(self, window: Window, setting: Named) -> Named:
        return whitening.make_guide(window.filled("cases"), setting)

    def sample_parameters(self, inputs: Inputs) -> Named:
        params = super().sample_parameters(inputs)
        strength = cast(QuarantineStrength, self.network.rates["quarantine_strength"])
        units = numpyro.sample("hidden_units", dist.Normal().expand((4, WIDTH)).to_event())
        params["hidden_weights"] = params["hidden_scale"] * strength.input_weights * units[:3]
        params["hidden_bias"] = params["hidden_scale"] * units[3]
        p = Values(inputs.setting | params)

        n_knots = p.drift_basis.shape[1]
        # Centred on a steady outbreak: about a seventh of the cases so far are new, Q balances β.
        first = jnp.stack([jnp.log(p.first_cases / 7), p.contact_rate - p.recovery_rate])
        centre = jnp.pad(first, (0, 1 + WIDTH + n_knots))
        scale = jnp.hstack(
            [
                1.5,
                0.1,
                p.step_scale,
                jnp.full(WIDTH, p.output_scale),
                jnp.full(n_knots, p.drift_scale),
            ]
        )
        if inputs.guide:
            linear = whitening.sample_whitened(
                Values(inputs.guide),
                p,
                strength.hidden_units(p),
                centre,
                scale,
                self.observed[0].period,
            )
        else:
            unit = dist.Normal().expand(centre.shape).to_event()
            linear = centre + scale * numpyro.sample("linear", unit)
        named = {
            "initial_incidence": jnp.exp(linear[0]),
            "output_bias": linear[1],
            "reopening_step": linear[2],
            "output_weights": linear[3:-n_knots],
            "drift_steps": linear[-n_knots:],
        }
        return params | {name: numpyro.deterministic(name, value) for name, value in named.items()}

    def log_priors(self, params: Named) -> Named:
        step = params["reopening_step"] / jnp.maximum(params["step_scale"], 1e-12)
        return super().log_priors(params) | {"reopening_step": -(step**2) / 2}

    def observe(self, inputs: Inputs, path: Path, p: Values, condition: bool) -> None:
        super().observe(inputs, path, p, condition)
        if condition:
            # Recoveries come late and in batches. One loose mean rate informs γ and δ, and is
            # blind to timing, so it cannot steer Q.
            active = path.state["infectious"] + path.state["quarantined"]
            case_days = jnp.where(inputs.days <= p.last_day, active, 0.0).sum()
            modelled = (path.state["removed"][-1] - p.first_removed) / case_days
            error = jnp.log(jnp.maximum(p.removal_rate, 1e-9) / modelled) / _REMOVAL_LOG_SD
            numpyro.factor("removal", jnp.where(p.removal_rate > 0, -(error**2) / 2, 0.0))

    def curves(self, draws: Draws) -> Arrays:
        p = Values({name: values[:, None] for name, values in draws.params.items()})
        exits = draws.curves["quarantine_strength"] + p.recovery_rate + p.quarantine_exit_rate
        susceptible = draws.path.state["susceptible"] / draws.window.population
        return draws.curves | {"covid_spread": p.contact_rate * susceptible / exits}

    def effects(self, draws: Draws, factual: Arrays, changed: Arrays) -> Arrays:
        day, observed = draws.window.reopen_day, draws.window.filled("cases")[-1]
        strength = draws.curves["quarantine_strength"][:, day:]
        spread = self.curves(draws)["covid_spread"][:, day : day + _CP_DAYS + 1]
        from_observed = observed - changed["cases"][:, -1]
        return super().effects(draws, factual, changed) | {
            "cases_averted_vs_observed_pct": 100 * from_observed / observed,
            "cases_averted_vs_observed": from_observed,
            "q_drop_pct": 100 * (1 - strength[:, 1:].min(1) / strength[:, 0]),
            "growth_rise": strength[:, 0] - strength[:, 1:].mean(1),
            "cp_low": spread.min(1),
            "cp_high": spread.max(1),
        }

    def published(self, window: Window) -> list[Published]:
        return published.published_values(window)

    def for_point_fit(self) -> Model:
        from bayes_reopen.models.qsir.point import paper_qsir

        return paper_qsir(self.name)


def removed_counts(window: Window) -> np.ndarray:
    removed = window.filled("recovered") + window.filled("deaths")
    return np.minimum(removed, window.filled("cases") - 1)


def _qsir(name: str, strength: QuarantineStrength) -> Qsir:
    return Qsir(
        name=name,
        network=flows.network(strength),
        priors=PRIORS,
        initial=flows.initial,
        observed=(Observed("cases", "infection", period=1),),
        lever="quarantine_strength",
    )


QSIR = _qsir("qsir", QuarantineStrength())
QSIR_FEEDBACK = _qsir("qsir-feedback", QuarantineStrength(feedback=True))
QSIR_LEAKY_RELU = _qsir("qsir-leaky-relu", QuarantineStrength("leaky-relu"))
