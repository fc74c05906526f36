"""Compartments of fits and of scenarios, including fits that earlier releases saved."""

import numpy as np
import pytest

import bayes_reopen as br
from tests.conftest import ROOT

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"


def everyone(compartments):
    return compartments.to_dataarray("compartment").sum("compartment")


def test_a_fits_compartments_are_labelled_and_hold_everyone(qsir_fit, outbreak):
    compartments = qsir_fit.compartments
    assert list(compartments) == ["susceptible", "infectious", "removed", "quarantined"]
    assert compartments["infectious"].dims == ("chain", "draw", "date")
    assert compartments["infectious"].coords.equals(qsir_fit.posterior["cases"].coords)
    np.testing.assert_allclose(everyone(compartments), outbreak.counts.population, rtol=1e-12)
    # QSIR's cases are the people who leave S, so each draw must line up with its saved curve.
    np.testing.assert_allclose(
        -compartments["susceptible"].diff("date"),
        qsir_fit.posterior["cases"].diff("date"),
        rtol=1e-3,
    )


@pytest.mark.parametrize("engine", ["sde", "ode"])
def test_a_scenarios_compartments_hold_everyone_and_branch_from_the_fit(qsir_fit, outbreak, engine):
    fitted = qsir_fit.compartments["infectious"].stack(path=("chain", "draw")).T
    result = br.counterfactual(qsir_fit, engine=engine, paths=len(fitted))
    np.testing.assert_allclose(everyone(result.compartments), outbreak.counts.population, rtol=1e-9)
    infectious = result.paths["infectious"]
    before = {"date": slice(None, str(outbreak.reopen))}
    for arm in ("factual", "counterfactual"):
        np.testing.assert_allclose(infectious.sel(arm=arm, **before), fitted.sel(before))
    factual, closed = infectious.isel(date=-1).median("path")
    assert closed < factual / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["qsir", "sirsdl", "new-york", "seir", "joint-two-series", "joint"]
)
def test_fits_saved_by_earlier_releases_have_compartments(name, seir):
    fit = br.open_fit(FORMAT_1 / name, seir if name == "seir" else None)
    population = fit.summary["data"]["population"]
    result = br.counterfactual(fit, paths=20)
    for compartments in (fit.compartments, result.compartments):
        total = everyone(compartments)
        if name.startswith("joint"):
            total = total.sum("region")
        np.testing.assert_allclose(total, population, rtol=1e-9)
        assert compartments.to_dataarray().min() > -1e-6 * population
    for drawn in (fit, result):
        assert len(br.plot(drawn, "compartments").axes) == len(result.compartments)
    assert br.plot(result).axes[0].get_title("left").startswith("Total")


@pytest.mark.slow
def test_a_compartment_does_not_replace_the_series_of_the_same_name():
    result = br.counterfactual(br.open_fit(FORMAT_1 / "new-york"), paths=20)
    assert {"hospitalized", "hospitalized_compartment", "undocumented"} <= set(result.paths)
    assert result.compartments["hospitalized"].equals(result.paths["hospitalized_compartment"])
