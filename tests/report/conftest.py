"""A small panel, whose fit has every kind of page and figure."""

import pytest

import bayes_reopen as br
from scripts.trial_panels import Design, simulated_trial


@pytest.fixture(scope="session")
def trial():
    """Eight placed regions with cases and deaths. Those with even numbers adopt masks."""
    trial = simulated_trial(1, Design(n_regions=8))
    counts = trial.counts.drop(columns="temperature").reset_index(drop=True)
    number = counts["region"].str[-1].astype(int)
    counts["new_deaths"] = counts.groupby("region")["new_cases"].shift(13).fillna(0) // 10
    return trial._replace(counts=counts.assign(latitude=40 + number % 3, longitude=5 + number))


@pytest.fixture(scope="session")
def panel_fit(trial):
    regions = br.load_set(data=trial.counts)
    return br.fit("joint", regions, policies=trial.policies, method="laplace", interval=0.95)
