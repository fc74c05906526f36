"""SIR in three age groups that mix by a contact matrix.

The data have a column for each group: cases_children, cases_adults and cases_elderly.
"""

import jax.numpy as jnp

import bayes_reopen as br

SHARES = jnp.array([0.2, 0.6, 0.2])
# Contacts a day that one person of the row's group has with the column's.
CONTACTS = jnp.array([[8.0, 4.5, 0.5], [1.5, 8.0, 1.0], [0.5, 3.0, 2.5]])


def infection(x, p):
    return p.transmissibility * x.S * (CONTACTS @ (x.I / (SHARES * p.population)))


def initial(p):
    return {"S": SHARES * p.population - p.seeds, "I": p.seeds}


ages = br.Model(
    name="ages",
    network=br.Network(
        flows=[
            br.Flow("infection", "S", "I", infection, infects=True),
            br.Flow("recovery", "I", "R", "recovery_rate"),
        ],
        infected=["I"],
        groups={"age": ["children", "adults", "elderly"]},
    ),
    priors={
        "transmissibility": "LogNormal(log(0.03), 0.4)",
        "seeds": "LogNormal(log(20), 1)",
        "recovery_rate": 1 / 5,
    },
    per_group=["transmissibility", "seeds"],
    initial=initial,
    observed=[br.Observed("cases", "infection", by_group=True)],
)
