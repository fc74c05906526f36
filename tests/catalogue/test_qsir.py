import jax
import numpy as np
import pytest
from numpyro.infer import Predictive
from scipy.integrate import solve_ivp

import bayes_reopen as br
from bayes_reopen._api.preparing import prepare
from bayes_reopen._jax.arrays import inverse_cholesky
from bayes_reopen.catalogue.qsir.reparam.smoother import conditioned
from bayes_reopen.modelling.draws import Draws
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.modelling.target import Target
from bayes_reopen.results.fit import draws_in
from benchmarks.problems import plain_positions


def test_inverse_cholesky_and_its_derivative_match_lapack():
    a, change = np.random.default_rng(0).normal(size=(2, 7, 7))
    arguments = ((a @ a.T + np.eye(7),), (change + change.T,))
    expected = jax.jvp(lambda m: jax.numpy.linalg.inv(jax.numpy.linalg.cholesky(m)), *arguments)
    np.testing.assert_allclose(jax.jvp(inverse_cholesky, *arguments), expected, atol=1e-10)


@pytest.mark.parametrize("name", ["qsir", pytest.param("qsir-feedback", marks=pytest.mark.slow)])
def test_whitening_leaves_the_posterior_unchanged(outbreak, name):
    """The densities differ by the Jacobian (by differences), and the auxiliary variable's."""
    model, window = prepare(name, outbreak.counts, None, {"reopen": outbreak.reopen})
    inputs = inputs_for(model, window)
    white, plain = (
        Target(model, inputs),
        Target(model, inputs._replace(preconditioner={})),
    )
    index = white.density.unflatten(np.arange(white.density.size))
    part, gaps = index["linear_whitened"], []
    for position in white.prior_positions(3, np.random.default_rng(0)):
        steps = 1e-3 * np.eye(len(position))[part]
        params = white.parameters(np.vstack([position, position + steps, position - steps]))
        same = plain_positions(plain, params)
        linear = same[1:, plain.density.unflatten(np.arange(plain.density.size))["linear"]]
        log_jacobian = np.linalg.slogdet((linear[: len(part)] - linear[len(part) :]) / 2e-3)[1]
        gaps.append(white.evaluate(position)[0] - plain.evaluate(same[0])[0] + log_jacobian)
        if auxiliary := inputs.preconditioner.get("auxiliary"):
            # The real closed loop, solved afresh from the parameters alone.
            draws = Draws(model, window, inputs.constants, params).take(1)
            infectious = np.pad(
                draws.path.state["infectious"][0], (0, len(inputs.days) - len(window.table)), "edge"
            )
            incidence = (
                params["contact_rate"][0] * inputs.preconditioner["susceptible"][0] * infectious
            )
            noisy_logs = auxiliary.centre + auxiliary.root @ position[index["auxiliary"]]
            gaps[-1] += auxiliary.log_density(
                noisy_logs, inputs.preconditioner["on_days"] @ np.log(incidence)
            )
    np.testing.assert_allclose(gaps, 0, atol=1e-4)


def test_the_smoother_is_the_dense_gaussian_posterior(outbreak):
    model, window = prepare("qsir", outbreak.counts, None, {"reopen": outbreak.reopen})
    inputs, rng = inputs_for(model, window), np.random.default_rng(0)
    preconditioner, basis = inputs.preconditioner, inputs.constants["drift_basis"]
    walk = np.asarray(preconditioner["integrate"] @ (basis / basis.max()))
    weights, columns, residual = (
        rng.uniform(0.01, 0.1, len(walk)),
        rng.normal(size=(len(walk), 3)),
        rng.normal(size=len(walk)),
    )
    design = np.column_stack([columns, weights[:, None] * walk])
    covariance = np.linalg.inv(np.eye(design.shape[1]) + design.T @ design)

    def draw(normals):
        return conditioned(
            jax.device_put(preconditioner["walk"]), weights, columns, residual, normals
        )

    origin = np.zeros(len(covariance))
    root, (mean, log_jacobian) = jax.jit(jax.jacfwd(draw))(origin)[0], jax.jit(draw)(origin)
    np.testing.assert_allclose(mean, covariance @ design.T @ residual, atol=0.02)
    np.testing.assert_allclose(root @ root.T, covariance, atol=0.02)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(root)[1])


def test_gradient_matches_differences(qsir_fit):
    draws = draws_in(qsir_fit)
    target = Target(draws.model, inputs_for(draws.model, draws.window))
    position = target.prior_positions(1, np.random.default_rng(0))[0]
    steps = 1e-5 * np.eye(len(position))
    differences = (
        target.evaluate_all(position + steps)[0] - target.evaluate_all(position - steps)[0]
    ) / 2e-5
    np.testing.assert_allclose(target.evaluate(position)[1], differences, rtol=1e-4, atol=1e-3)


def test_fitted_paths_agree_with_scipy(qsir_fit):
    draws = draws_in(qsir_fit).take(3)
    days = np.arange(len(draws.window.table))
    for k in range(3):
        p, strength = (
            {name: v[k] for name, v in draws.params.items()},
            draws.curves["quarantine_strength"][k],
        )

        def derivative(t, y, p=p, strength=strength):
            new = p["contact_rate"] * y[0] * y[1] / 8e6
            return [-new, new - (p["recovery_rate"] + np.interp(t, days, strength)) * y[1]]

        ours = np.array([draws.path.state[name][k] for name in ("susceptible", "infectious")])
        expected = solve_ivp(
            derivative, days[[0, -1]], ours[:, 0], t_eval=days, rtol=1e-10, max_step=0.5
        ).y
        np.testing.assert_allclose(ours, expected, rtol=1e-4)


def test_recovers_a_known_effect_in_few_steps(qsir_fit, outbreak):
    estimate = qsir_fit.estimates.loc["cases_averted_pct"]
    assert qsir_fit.converged
    assert estimate.q05 < outbreak.truth["cases_averted_pct"] < estimate.q95 < estimate.q05 + 70
    assert qsir_fit.summary["diagnostics"]["leapfrog_steps"] < 100
    assert qsir_fit.summary["fit_error"]["mape_pct"] < 5


def test_r_and_cp_are_their_formulas(qsir_fit):
    p = qsir_fit.posterior
    exits = p["quarantine_strength"] + p["recovery_rate"]
    expected = p["contact_rate"] * (1 - p["cases"] / 8e6) / exits
    np.testing.assert_allclose(p["reproduction_number"], expected, rtol=1e-3)
    np.testing.assert_allclose(
        p["covid_spread"], expected * exits / (exits + p["quarantine_exit_rate"]), rtol=1e-3
    )


@pytest.mark.parametrize("name", ["qsir", "qsir-feedback", "qsir-leaky-relu"])
@pytest.mark.slow
def test_the_program_works_with_numpyros_own_tools(outbreak, name):
    program = br.numpyro_program(name, outbreak.counts, reopen=outbreak.reopen)
    prior = Predictive(program, num_samples=200)(jax.random.key(0), condition=False, whiten=False)
    assert np.median(prior["contact_rate"]) == pytest.approx(0.5, rel=0.1)
    assert np.median(prior["cases"][:, 0]) == pytest.approx(800 / 7, rel=0.5)


@pytest.mark.study
def test_the_papers_point_fit(public_data, tmp_path):
    fit = br.fit("qsir", "Utah", method="point")
    assert fit.summary["fit_error"]["mape_pct"] < 3.79  # the paper's
    losses = [row["loss"] for row in fit.summary["diagnostics"]["optima"]]
    assert losses == sorted(losses)
    assert "at most twice the lowest loss" in " ".join(fit.summary["notes"])
    model = draws_in(fit).model
    fixed = model.priors.keys() - model.free
    sizes = [values[0].size for name, values in draws_in(fit).params.items() if name not in fixed]
    assert sum(sizes) == 54
    reopened = br.open_fit(br.save(fit, tmp_path))
    again = br.counterfactual(reopened).estimates.loc["cases_averted"]
    assert again.q50 == pytest.approx(fit.estimates.loc["cases_averted"].q50)
