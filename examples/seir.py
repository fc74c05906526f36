"""An SEIR model in which lockdown cuts contacts and reopening restores some of them."""

import jax.numpy as jnp

import bayes_reopen as br


def contact_rate(day, p):
    in_lockdown = p.lockdown_rate * (1 + p.early_excess * jnp.exp(-day / 10))
    return in_lockdown * (1 + (p.reopening_factor - 1) * br.ramp(day, p.reopen_day))


def infection(x, p):
    return p.contact_rate * x.S * x.I / p.population


def initial(p):
    seeds = p.initial_ratio * p.first_cases
    return {"S": p.population - 2 * seeds, "E": seeds, "I": seeds}


seir = br.Model(
    name="seir",
    network=br.Network(
        flows=[
            br.Flow("infection", "S", "E", infection, infects=True),
            br.Flow("onset", "E", "I", "onset_rate"),
            br.Flow("recovery", "I", "R", "recovery_rate"),
        ],
        infected=["E", "I"],
        rates={"contact_rate": contact_rate},
    ),
    priors={
        "lockdown_rate": "LogNormal(log(0.2), 0.5)",
        "early_excess": "HalfNormal(2)",
        "reopening_factor": "LogNormal(0, 0.4)",
        "initial_ratio": "LogNormal(0, 1)",
        "onset_rate": 1 / 3,
        "recovery_rate": 1 / 5,
    },
    initial=initial,
    observed=[br.Observed("cases", "onset")],
    lever="contact_rate",
)
