import jax
import numpy as np
import pytest
from numpyro.infer import Predictive
from scipy.integrate import solve_ivp

import bayes_reopen as br
from bayes_reopen._api.fitting import prepare
from bayes_reopen.catalogue.qsir.whitening import inverse_cholesky
from bayes_reopen.modelling.program import inputs_for
from bayes_reopen.sampling.result import draws_in
from bayes_reopen.sampling.target import Target


def test_inverse_cholesky_and_its_derivative_match_lapack():
    a, change = np.random.default_rng(0).normal(size=(2, 7, 7))
    arguments = ((a @ a.T + np.eye(7),), (change + change.T,))
    expected = jax.jvp(lambda m: jax.numpy.linalg.inv(jax.numpy.linalg.cholesky(m)), *arguments)
    np.testing.assert_allclose(jax.jvp(inverse_cholesky, *arguments), expected, atol=1e-10)


def test_whitening_leaves_the_posterior_unchanged(outbreak):
    """The two densities differ by exactly the Jacobian, which is found here by differences."""
    model, window = prepare("qsir", outbreak.counts, None, {"reopen": outbreak.reopen})
    inputs = inputs_for(model, window)
    white, plain = Target(model, inputs), Target(model, inputs._replace(guide={}))
    first = 0
    for name, shape in white.density.layout:
        if name == "linear_whitened":
            part = slice(first, first + shape[0])
        first += int(np.prod(shape))

    def linear(target, positions):
        p = target.parameters(positions)
        names = ("output_bias", "reopening_step", "output_weights", "drift_steps")
        return np.column_stack([np.log(p["initial_incidence"]), *(p[name] for name in names)])

    def affine(target, position):
        rows = np.tile(position, (part.stop - part.start + 1, 1))
        rows[1:, part] += np.eye(part.stop - part.start)
        values = linear(target, rows)
        return values[0], (values[1:] - values[0]).T

    for position in white.prior_positions(3, np.random.default_rng(0)):
        (theta, by_white), (origin, by_plain) = affine(white, position), affine(plain, position)
        same = position.copy()
        same[part] += np.linalg.solve(by_plain, theta - origin)
        log_jacobian = np.linalg.slogdet(by_white)[1] - np.linalg.slogdet(by_plain)[1]
        assert white.evaluate(position)[0] == pytest.approx(
            plain.evaluate(same)[0] - log_jacobian, abs=1e-5
        )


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


def test_the_papers_point_fit(public_data, tmp_path):
    fit = br.fit("qsir", "Utah", method="point")
    assert fit.summary["fit_error"]["mape_pct"] < 10
    model = draws_in(fit).model
    fixed = model.priors.keys() - model.free
    sizes = [values[0].size for name, values in draws_in(fit).params.items() if name not in fixed]
    assert sum(sizes) == 54
    reopened = br.open_fit(br.save(fit, tmp_path))
    again = br.counterfactual(reopened).estimates.loc["cases_averted"]
    assert again.q50 == pytest.approx(fit.estimates.loc["cases_averted"].q50)
