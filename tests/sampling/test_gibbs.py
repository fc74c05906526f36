"""The panel's sampler against quadrature, on regions whose reports have a steady mean."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import softmax

import bayes_reopen as br
from bayes_reopen.modelling.model import NOISE_SITE, OUTLIERS, Reparameterisation
from bayes_reopen.modelling.program import Inputs
from bayes_reopen.modelling.target import Target
from bayes_reopen.observation.periods import periods_of
from bayes_reopen.sampling.gibbs import GibbsSampler
from bayes_reopen.sampling.outliers import Proposal

# The last two regions are either noisy or have three outliers, and their means differ between
# those modes. In the last, the noisy mode is far off, and has under a tenth of the mass.
COUNTS = np.array(
    [
        [990, 1020, 1010, 980, 1000, 1030, 970, 1005, 995, 1015],
        [1000, 1010, 990, 1300, 1280, 1320, 1005, 995, 1010, 990],
        [1000, 1010, 990, 1400, 1380, 1420, 1005, 995, 1010, 990],
    ]
)
DISPERSION, SHARE, LEVEL_SD = 0.03, 0.03, 0.2


def whitened(model, constants, arrays):
    """A map that depends on the indicators, as the joint model's does."""
    normal = numpyro.sample("normal", dist.Normal().expand([3]).to_event().mask(False))
    noise = numpyro.sample(NOISE_SITE, dist.Normal().expand([1, 3]).to_event().mask(False))[0]
    kept = 1 - arrays.get(OUTLIERS, [np.zeros((3, 12))])[0][:, :10]
    variance = (1e-3 + (DISPERSION * jnp.exp(noise / 2)) ** 2) / (kept.sum(1) + 0.1)
    mean = (kept * np.log(COUNTS / 1000)).sum(1) / (kept.sum(1) + 0.1)
    level = mean + variance**0.5 * normal
    logs = dist.Normal(0, LEVEL_SD).log_prob(level) + jnp.log(variance) / 2 - noise**2 / 2
    numpyro.factor("each_region", logs)
    fixed = {"leaving": 0.1, "cases_dispersion": DISPERSION, "cases_outliers": SHARE}
    return fixed | {"level": level, "cases_noise_ratios": jnp.exp(noise / 2)}


@pytest.fixture(scope="module")
def draws():
    flows = [
        br.Flow("arrival", None, "ill", lambda x, p: 1000 * jnp.exp(p.level), infects=True),
        br.Flow("recovery", "ill", None, "leaving"),
    ]
    model = br.Model(
        "steady",
        br.Network(flows, ["ill"], groups={"region": list("ABC")}),
        {"leaving": 0.1},
        lambda p: {},
        [br.Observed("cases", "arrival", period=1, by_group=True, outliers=SHARE)],
        coordinates=Reparameterisation(dict, whitened, standard=True),
    )
    reports = {"cases": periods_of(np.pad(COUNTS.T, [(1, 0), (0, 0)]).cumsum(0) * 1.0, 11, 1, True)}
    inputs = Inputs(np.arange(11.0), {"last_day": 10.0}, reports, {"unused": 0.0})
    sampler = GibbsSampler(Target(model, inputs), 0, 2)
    sampler.warm_up()
    sampler.sample(800)
    before, work = sampler.statistics["n_steps"].sum(), sampler.gradients
    sampler.sample(800)  # which thins all by half, and loses none of the account
    assert sampler.statistics["n_steps"].shape == (2, 800)
    assert sampler.statistics["n_steps"].sum() == before + sampler.gradients - work
    assert sampler.statistics["diverging"].mean() < 0.005
    return sampler.parameters()


@pytest.mark.parametrize("region", range(3))
def test_each_regions_posterior_is_the_exact_one(draws, region):
    level, log_ratio = np.ogrid[-0.4:0.5:451j, -2.5:3.0:221j]
    mean, size = 1000 * np.exp(level), (DISPERSION * np.exp(log_ratio)) ** -2
    logs = stats.norm.logpdf(level, 0, LEVEL_SD) + stats.norm.logpdf(log_ratio, 0, 0.5)
    for count in COUNTS[region]:
        usual, outlier = (
            stats.nbinom.pmf(count, k, k / (k + mean)) for k in (size, size / (1 + size))
        )
        logs += np.log((1 - SHARE) * usual + SHARE * outlier)
    found = draws["level"][:, region], np.log(draws["cases_noise_ratios"][:, region])
    for axis, (grid, values) in enumerate(zip((level, log_ratio), found, strict=True)):
        masses = softmax(logs).sum(1 - axis)
        exact = np.interp(values, grid.ravel(), masses.cumsum() - masses / 2)
        assert stats.kstest(exact, "uniform").statistic < 0.06
    noisy = softmax(logs).sum(0)[log_ratio[0] > 1].sum()
    assert (found[1] > 1).mean() == pytest.approx(noisy, rel=0.4, abs=0.005)


def test_the_proposal_draws_from_its_own_density():
    rng = np.random.default_rng(0)
    noise, odds = rng.standard_t(3, (8, 1)), rng.normal(0, 2, (8, 1, 2))
    proposal = Proposal.of(list(noise.repeat(20_000, 1)), list(odds.repeat(20_000, 1)))
    (drawn, flags), grid = proposal.draw(rng), np.linspace(-30, 30, 20_000)
    patterns = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], float)
    masses = softmax([proposal.log_density(grid, np.tile(k, (len(grid), 1))) for k in patterns])
    for pattern, mass in zip(patterns, masses, strict=True):
        below = (flags == pattern).all(1) & (drawn < 0)
        assert below.mean() == pytest.approx(mass[grid < 0].sum(), abs=0.012)
