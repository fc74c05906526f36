"""The joint model and its data, for a user's own NumPyro tools."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import numpyro
import numpyro.distributions as dist

from bayes_reopen._jax.handlers import substituted
from bayes_reopen.joint.data.panel import JointData, Reports
from bayes_reopen.joint.density import JointDensity
from bayes_reopen.joint.model import program
from bayes_reopen.joint.preconditioner import transform
from bayes_reopen.joint.refits import Estimator
from bayes_reopen.joint.specification import ReportedSeries
from bayes_reopen.modelling.constants import policy_levels
from bayes_reopen.modelling.series import share
from bayes_reopen.observation.diseases import pace

WHITENED = "whitened"  # the one sample site of the program in the sampler's coordinates


def bound_program(estimator: Estimator) -> Callable[..., None]:
    """Return the program with its data. With `whiten`, it has the sampler's own coordinates."""
    data = estimator.data
    target = JointDensity(estimator.approximation)
    density = target.density

    def bound(condition: bool = True, whiten: bool = True) -> None:
        # Under `Predictive`, a fit's draws are substituted for the program's own sites.
        has_saved_draws = bool(substituted(["seeds"]))
        if has_saved_draws or not (whiten and condition):
            program(data.model, data.panel, condition)
            return
        # The masked site adds no density of its own. The factor below has all of it.
        flat = dist.Normal().expand((density.size,)).to_event().mask(False)
        position = numpyro.sample(WHITENED, flat)
        for name, value in transform(density.space, *target.arrays, position).sites.items():
            numpyro.deterministic(name, value)
        with numpyro.handlers.block():
            potential = density.potential(position, target.arrays)
        numpyro.factor("log_posterior", -potential)

    return bound


def plain_data(data: JointData) -> SimpleNamespace:
    """Return what `model_data` documents, and the plain arrays that inference/joint.py reads.

    `generation` is the generation interval's mean and sd. `pace` scales the priors of growth from
    COVID-19 to the disease. `blocks` has one entry, unless the history is over 60 weeks long.
    `takes_off` says whether the reports open with an outbreak's first steep rise.
    """
    window = data.window
    n_days = len(window.table)
    reports = {
        name: SimpleNamespace(
            count=periods.value.T, start=periods.start.T, end=periods.end.T, used=periods.observed.T
        )
        for name, periods in data.periods.items()
    }
    return SimpleNamespace(
        population=window.population,
        populations=data.populations,
        reopen_day=window.reopen_day,
        last_day=window.last_day,
        n_days=n_days,
        reports=reports,
        weekday=(),
        policy_levels=policy_levels(window, window.policies, n_days),
        loadings=np.column_stack([np.ones(len(data.populations)), data.panel.patterns]),
        regions=data.model.labels,
        policies=data.model.policies,
        generation=window.disease.generation,
        pace=pace(window.disease),
        takes_off="take_off" in data.model.free,
        blocks=[_plain_block(data, block) for block in range(data.blocks.n_blocks)],
    )


def _plain_block(data: JointData, block: int) -> SimpleNamespace:
    """Return one block's covariates, by region and then by day from the block's first.

    `level` and `build_up` are by region, policy and day, and `knot_basis` is by knot and day.
    """
    covariates = data.panel.covariates
    return SimpleNamespace(
        has_started=covariates.days_until_start[block] == 0,
        knot_basis=covariates.knot_basis,
        recent=covariates.recent[block],
        level=covariates.exposure.level[block],
        build_up=covariates.exposure.build_up[block],
        log_first_reports=data.panel.seed_centre[block],
        series={
            stream.series: _plain_series(data, stream, reports, block)
            for stream, reports in zip(data.model.observed, data.panel.reports, strict=True)
        },
    )


def _plain_series(
    data: JointData, stream: ReportedSeries, reports: Reports, block: int
) -> SimpleNamespace:
    """Return one series' counts for the days (`start`, `end`] of a block, by region and week.

    `delay` is a mean and an sd, and `found` is the ascertainment's median and the sd of its log.
    """
    start, end = np.moveaxis(reports.bounds[reports.which[block]], -1, 0)
    return SimpleNamespace(
        count=reports.count[block],
        used=reports.observed[block],
        start=start,
        end=end,
        holidays=None if reports.holidays is None else reports.holidays[block],
        log_tests=None if reports.log_tests is None else reports.log_tests[block],
        delay=(stream.delay_mean, stream.delay_sd),
        found=share(data.window, stream.series),
    )
