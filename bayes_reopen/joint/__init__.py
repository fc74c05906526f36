"""The joint model: a regression of many regions' growth rates, each a control for the others.

Start from `model.py`, which is the NumPyro program. `specification.py` has its priors, `data/` the
arrays that it reads, and `laplace/` its fast approximation. `paths.py` turns draws into fitted
curves, `simulate.py` runs them under a scenario, and `estimates.py` derives the estimates.

Arrays name their axes in their types. A `block` is a stretch of a long history; a panel of up to
60 weeks has one. A `knot` is a week's value of growth, and a `period` is a week's report.
"""
