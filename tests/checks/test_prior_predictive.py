"""The reports that a model's priors predict."""

import dataclasses

import arviz_plots
import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer import Predictive
from scipy import stats

import bayes_reopen as br
from scripts.renewal import panel


def test_it_agrees_with_numpyros_own_predictions(seir, outbreak):
    tree = br.prior_predictive(seir, outbreak.counts, reopen=outbreak.reopen, draws=1000)
    assert set(tree.children) == {"prior", "prior_predictive", "observed_data"}
    ours = tree["prior_predictive"]["cases"]
    assert pd.Timestamp(ours["cases_date"][-1].item()) == outbreak.counts.table.index[-1]

    program = br.numpyro_program(seir, outbreak.counts, reopen=outbreak.reopen)
    theirs = Predictive(program, num_samples=1000)(jax.random.key(1), condition=False)["cases"]
    for period in (0, 3, 10):
        assert stats.ks_2samp(ours[0, :, period], theirs[:, period]).pvalue > 1e-3
    # Each prediction comes from the draw of the prior that has its number.
    assert stats.spearmanr(tree["prior"]["initial_ratio"][0], ours[0, :, 0]).statistic > 0.5

    assert br.plot(tree).axes[0].get_yscale() == "symlog"
    arviz_plots.plot_ppc_dist(tree, group="prior_predictive", kind="ecdf", backend="matplotlib")


def test_a_draw_that_cannot_be_solved_is_not_a_number(seir, outbreak):
    def initial(p):
        return seir.initial(p) | {"R": jax.numpy.where(p.initial_ratio > 2, np.nan, 0.0)}

    def infection(x, p):
        return p.contact_rate * x.S * x.I / (p.population + x.R)

    first, *others = seir.network.flows
    flows = [dataclasses.replace(first, rate=infection), *others]
    network = dataclasses.replace(seir.network, flows=flows)
    model = dataclasses.replace(seir, initial=initial, network=network)
    with pytest.warns(UserWarning):
        tree = br.prior_predictive(model, outbreak.counts, reopen=outbreak.reopen)
    is_missing = tree["prior_predictive"]["cases"].isnull().all("cases_date")
    np.testing.assert_array_equal(is_missing, tree["prior"]["initial_ratio"] > 2)
    assert np.isfinite(br.plot(tree).axes[0].lines[0].get_ydata()).all()


def test_a_saved_fit_has_it(qsir_fit, tmp_path):
    br.save(qsir_fit, tmp_path, report=False)
    fit = br.open_fit(tmp_path)
    saved = fit.inference_data
    assert saved["prior_predictive"]["cases"].shape == (1, saved["prior"].sizes["draw"], 109)
    assert br.plot(fit, "prior-predictive").axes[0].get_title("left") == "New cases per day"


def test_a_panel_has_a_figure_of_each_region():
    counts, policies = panel(0, 0.03, n_regions=3, n_days=105)
    tree = br.prior_predictive("joint", br.load_set(data=counts), policies=policies, draws=50)
    region = counts["region"].iloc[0]
    assert tree["prior_predictive"]["cases"].sel(cases_region=region).sizes["draw"] == 50
    assert len(br.plot(tree).axes) == 3
