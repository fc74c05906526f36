"""Draws from the joint model's prior: of its sample sites, and of whole panels of reports."""

import numpy as np

from bayes_reopen.joint import noise as counts
from bayes_reopen.joint.data.panel import JointData, Panel
from bayes_reopen.joint.laplace.draws import Sites
from bayes_reopen.joint.model import LEAST_MEAN, log_expected_reports, relative_variance
from bayes_reopen.joint.parameters import NOISE_RATIO_SD, noise_of, standard_normal_sites
from bayes_reopen.joint.paths import Draw
from bayes_reopen.joint.random_effects import layout_of, terms_of
from bayes_reopen.joint.scalar_priors import scalar_prior, typical_value
from bayes_reopen.joint.specification import JointModel
from bayes_reopen.modelling.growth import FREEDOM


def named_prior_draws(model: JointModel, count: int, rng: np.random.Generator) -> Sites:
    """Draw the parameters whose priors a user can set."""
    return {
        name: scalar_prior(model.priors[name]).distribution.rvs(count, rng) for name in model.free
    }


def prior_draws(data: JointData, count: int, rng: np.random.Generator) -> Sites:
    """Draw every sample site."""
    model = data.model
    panel = data.panel
    sites = named_prior_draws(model, count, rng)
    for name, shape in standard_normal_sites(model, panel).items():
        sites[name] = rng.standard_normal((count, *shape))
    for stream in model.observed:
        ratios = rng.lognormal(0, NOISE_RATIO_SD, (count, len(model.labels)))
        sites[f"{stream.series}_noise_ratios"] = ratios
    # Only the terms' names and shapes are needed, so any values of the hyperparameters will do.
    typical = {name: typical_value(text) for name, text in model.priors.items()}
    for term in terms_of(model, panel, layout_of(model, panel), typical):
        shape = (count, *term.shape(panel))
        if term.has_heavy_tails:
            # Student's t, scaled to unit variance.
            sites[term.name] = np.sqrt(1 - 2 / FREEDOM) * rng.standard_t(FREEDOM, shape)
        else:
            sites[term.name] = rng.standard_normal(shape)
    return sites


def is_supported(model: JointModel, sites: Sites) -> dict[str, np.ndarray]:
    """Return, for each site whose prior has bounds, whether each draw is within them."""
    within = {
        name: scalar_prior(model.priors[name]).distribution.logpdf(sites[name]) > -np.inf
        for name in model.free
    }
    for stream in model.observed:
        name = f"{stream.series}_noise_ratios"
        within[name] = (sites[name] > 0).all(axis=1)
    return within


def simulated_panel(data: JointData, draw: Draw, rng: np.random.Generator) -> Panel:
    """Return the panel with reports drawn from the model, a week at a time, as feedback needs.

    Feedback is the response of growth to `recent` reports. The regions, dates and policies stay,
    and so does `recent` until a report is made. It is by block (a stretch of a long history),
    region and day, and a series' counts are by block, region and period (a week's report).
    """
    model = data.model
    # `panel` holds these arrays, which the loop fills in place, so each week sees those before it.
    recent = data.panel.covariates.recent.copy()
    reports = tuple(part._replace(count=np.zeros(part.count.shape)) for part in data.panel.reports)
    panel = data.panel._replace(
        covariates=data.panel.covariates._replace(recent=recent), reports=reports
    )
    days = np.arange(recent.shape[-1])
    main = reports[0]  # the main series comes first, and is the one that feedback reads
    for period in range(data.blocks.n_weeks):
        logs = log_expected_reports(model, panel, draw.coefficients, draw.effects)
        for index, (stream, part) in enumerate(zip(model.observed, reports, strict=True)):
            noise = noise_of(draw.values, stream.series)
            mean = np.exp(logs[:, :, index]) + LEAST_MEAN
            variance = relative_variance(part, noise, mean)[..., period]
            drawn = counts.random_counts(mean[..., period], variance, noise.outliers, rng)
            part.count[..., period] = drawn * part.observed[..., period]

        # Turn the period's count into reports a day, relative to the region's usual number. That is
        # `recent` on every day after the period, until a later report replaces it.
        start, end = np.moveaxis(main.bounds[main.which[..., period]], -1, 0)  # block, region
        value = main.count[..., period] * data.resolutions[model.main.series]
        rate = value / (end - start) if model.main.cumulative else value
        is_later = main.observed[..., period, None] & (days > end[..., None])
        np.copyto(recent, (rate / data.usual_reports)[..., None], where=is_later)
    return panel
