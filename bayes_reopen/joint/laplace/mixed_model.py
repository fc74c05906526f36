"""A two-level linear mixed model, solved exactly.

For the reports of one region in one block,

    response = fixed design @ β + random design @ (own effects + shared effects) + noise.

All priors are normal with mean zero. The own effects are integrated out by one Cholesky factor for
each region. The shared effects and then β are integrated out by Woodbury's identity. So the cost is
linear in the numbers of regions and of blocks.

Random effects are expressed by their standardised innovations, whose prior is standard normal.
Each term has `width` of them for each unit, which is a region or else a pattern that regions share.
A block is one stretch of a long history. "White" arrays have been multiplied by the whitener, which
decorrelates one region's reports. Most methods take several responses at once, along the last axis.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from bayes_reopen.joint.random_effects import Term

# An array for each term, by its name, whose first axes are block, unit and width.
ByTerm = dict[str, np.ndarray]


class Design(NamedTuple):
    """The slopes of the reports in the coefficients and in a region's packed random effects."""

    fixed: Float[np.ndarray, "block region report coefficient"]
    random: Float[np.ndarray, "block region report effect"]


class MixedModel:
    """The model with given covariances. A missing report has a `precision` of zero.

    `innovation_sds` scales each innovation, which is how heavy tails are approximated.
    """

    def __init__(
        self,
        design: Design,
        precision: Float[np.ndarray, "block region report"],
        terms: Sequence[Term],
        innovation_sds: Mapping[str, np.ndarray],
        fixed_prior_sd: Float[np.ndarray, " coefficient"],
    ) -> None:
        """Set up the model from its design, the reports' precision and the priors."""
        self.design = design
        self.precision = precision
        self.terms = terms
        self.innovation_sds = innovation_sds
        self.fixed_prior_sd = fixed_prior_sd
        self.own_terms = [term for term in terms if term.loadings is None]
        self.shared_terms = [term for term in terms if term.loadings is not None]
        self._slopes = {term.name: design.random[..., term.columns] @ term.root for term in terms}

        # The whitener turns the sum of the own effects and the noise into white noise.
        weight = np.sqrt(precision)
        own = [self._slopes[t.name] * innovation_sds[t.name][:, :, None] for t in self.own_terms]
        self.own_design = np.concatenate(own, axis=-1)
        weighted = weight[..., None] * self.own_design
        covariance = weighted @ weighted.mT + np.eye(precision.shape[-1])
        self._whitener = _inverse_cholesky(covariance) * weight[:, :, None]
        self._white_own = self._whitener @ self.own_design
        self._white_shared = {
            term.name: self._whitener @ self._slopes[term.name] for term in self.shared_terms
        }

        # The shared innovations of a block, end to end, given β.
        sizes = [innovation_sds[term.name][0].size for term in self.shared_terms]
        self.shared_slices = {
            term.name: slice(stop - size, stop)
            for term, size, stop in zip(self.shared_terms, sizes, accumulate(sizes), strict=True)
        }
        self.n_shared = sum(sizes)
        self.shared_information = self._shared_information()
        self._shared_covariance = _inverse(self.shared_information + np.eye(self.n_shared))

        # The coefficients, with all random effects integrated out.
        white_fixed = self._whitener @ design.fixed
        self._shared_on_fixed = self._shared_covariance @ self._gather(white_fixed)
        self._fixed_residual = white_fixed - self._scatter(self._shared_on_fixed)
        self.fixed_information = _inner(white_fixed, self._fixed_residual)
        self.fixed_covariance = np.linalg.inv(self.fixed_information + np.diag(fixed_prior_sd**-2))

    def fixed_score(
        self, response: Float[np.ndarray, "block region report column"]
    ) -> Float[np.ndarray, "coefficient column"]:
        """Return the gradient of the marginal log likelihood of β at zero."""
        return _inner(self._fixed_residual, self._whitener @ response)

    def shared_score(
        self, response: Float[np.ndarray, "block region report column"]
    ) -> Float[np.ndarray, "block shared column"]:
        """Return the gradient at zero of the shared innovations' log likelihood, given β = 0."""
        return self._gather(self._whitener @ response)

    def innovations(self, residual: Float[np.ndarray, "block region report column"]) -> ByTerm:
        """Return the innovations' posterior means, given the response less the part of β."""
        white = self._whitener @ residual
        shared = self._shared_covariance @ self._gather(white)
        own = self._white_own.mT @ (white - self._scatter(shared))
        return self.split_own(own) | self.split_shared(shared)

    def influence(
        self, residual: Float[np.ndarray, "block region report"]
    ) -> Float[np.ndarray, "region coefficient"]:
        """Return by how much each region moves β, to first order, given the response less β's part.

        This is the DFBETA of a generalised least squares fit, with each region as one case.
        """
        white = self._whitener @ residual[..., None]
        unshared = white - self._scatter(self._shared_covariance @ self._gather(white))
        return (self._fixed_residual * unshared).sum(axis=(0, 2)) @ self.fixed_covariance

    def predict(
        self, innovations: Mapping[str, np.ndarray]
    ) -> Float[np.ndarray, "block region report column"]:
        """Return the part of the response that some terms' innovations give."""
        total: np.ndarray = np.zeros(())
        for term in (term for term in self.terms if term.name in innovations):
            scaled = self.innovation_sds[term.name][..., None] * innovations[term.name]
            if term.loadings is not None:
                scaled = _mix_units(term.loadings, scaled)
            total = total + self._slopes[term.name] @ scaled
        return total

    def solve(
        self, response: Float[np.ndarray, "block region report column"]
    ) -> Float[np.ndarray, "block region report column"]:
        """Multiply by the inverse of the response's marginal covariance."""
        white = self._whitener @ response
        residual = white - self._scatter(self._shared_covariance @ self._gather(white))
        fixed = self.fixed_covariance @ _inner(self._fixed_residual, white)
        return self._whitener.mT @ (residual - self._fixed_residual @ fixed)

    @cached_property
    def innovation_covariances(self) -> ByTerm:
        """The posterior covariance of each unit's innovations, as (block, unit, width, width)."""
        covariances = {}
        for name, white in self.split_own(self._white_own.mT).items():
            # The covariance is I − Zᵀ·V⁻¹·Z, for the design Z and the response's covariance V.
            explained = white @ self._white_precision @ white.mT
            covariances[name] = np.eye(explained.shape[-1]) - explained
        for name, on_fixed in self.split_shared(self._shared_on_fixed).items():
            given_fixed = np.einsum("bukul->bukl", self._shared_block(name, name))
            covariances[name] = given_fixed + on_fixed @ self.fixed_covariance @ on_fixed.mT
        return covariances

    @cached_property
    def leverage(self) -> Float[np.ndarray, "block region report"]:
        """Each fitted value's posterior variance, over the variance of its report's noise."""
        unexplained = (self._whitener * (self._white_precision @ self._whitener)).sum(axis=-2)
        return 1 - unexplained / np.where(self.precision > 0, self.precision, 1)

    def split_own(self, stacked: Float[np.ndarray, "block region own *rest"]) -> ByTerm:
        """Split the own innovations, end to end, by term."""
        stops = np.cumsum([len(term.root) for term in self.own_terms])
        parts = np.split(stacked, stops[:-1], axis=2)
        return {term.name: part for term, part in zip(self.own_terms, parts, strict=True)}

    def split_shared(self, stacked: Float[np.ndarray, "block shared column"]) -> ByTerm:
        """Split the shared innovations, end to end, by term."""
        return {
            name: stacked[:, rows].reshape(*self.innovation_sds[name].shape, -1)
            for name, rows in self.shared_slices.items()
        }

    @cached_property
    def _white_precision(self) -> Float[np.ndarray, "block region report report"]:
        """Each region's diagonal block of the inverse covariance of the whitened response."""
        explained = self._fixed_residual @ self.fixed_covariance @ self._fixed_residual.mT
        for second in self.shared_terms:
            left = sum(
                self._white_shared[first.name] @ self._covariance_by_region(first, second)
                for first in self.shared_terms
            )
            explained += left @ self._white_shared[second.name].mT
        return np.eye(explained.shape[-1]) - explained

    def _covariance_by_region(
        self, first: Term, second: Term
    ) -> Float[np.ndarray, "block region width width"]:
        """Return the covariance, given β, of two shared terms' innovations as a region has them."""
        covariance = self._shared_block(first.name, second.name) * self._sds(first, second)
        by_pair = covariance.transpose(0, 1, 3, 2, 4)
        by_pair = by_pair.reshape(len(by_pair), -1, *by_pair.shape[3:])
        return _mix_units(_paired_loadings(first, second), by_pair)

    def _shared_information(self) -> Float[np.ndarray, "block shared shared"]:
        n_blocks = len(self.precision)
        information = np.zeros((n_blocks, self.n_shared, self.n_shared))
        for first, second in combinations_with_replacement(self.shared_terms, 2):
            by_region = self._white_shared[first.name].mT @ self._white_shared[second.name]
            by_pair = _mix_units(_paired_loadings(first, second).T, by_region)
            sds = self._sds(first, second)
            by_pair = by_pair.reshape(n_blocks, sds.shape[1], sds.shape[3], *by_pair.shape[2:])
            rows = self.shared_slices[first.name]
            columns = self.shared_slices[second.name]
            block = information[:, rows, columns]
            block[:] = (by_pair.transpose(0, 1, 3, 2, 4) * sds).reshape(block.shape)
            information[:, columns, rows] = block.mT
        return information

    def _shared_block(self, first: str, second: str) -> np.ndarray:
        """Return two terms' covariance given β, as (block, unit, width, unit, width)."""
        block = self._shared_covariance[:, self.shared_slices[first], self.shared_slices[second]]
        return block.reshape(
            *self.innovation_sds[first].shape, *self.innovation_sds[second].shape[1:]
        )

    def _sds(self, first: Term, second: Term) -> np.ndarray:
        """Return the products of two terms' innovation sds, in that same shape."""
        rows = self.innovation_sds[first.name][..., None, None]
        return rows * self.innovation_sds[second.name][:, None, None]

    def _gather(self, white: np.ndarray) -> Float[np.ndarray, "block shared column"]:
        """Multiply by the transpose of the shared innovations' whitened design."""
        gathered = np.zeros((len(white), self.n_shared, white.shape[-1]))
        for term in self.shared_terms:
            assert term.loadings is not None
            by_unit = _mix_units(term.loadings.T, self._white_shared[term.name].mT @ white)
            scaled = self.innovation_sds[term.name][..., None] * by_unit
            gathered[:, self.shared_slices[term.name]] = scaled.reshape(
                len(white), -1, white.shape[-1]
            )
        return gathered

    def _scatter(self, shared: np.ndarray) -> Float[np.ndarray, "block region report column"]:
        """Multiply by the shared innovations' whitened design."""
        total = np.zeros((*self.precision.shape, shared.shape[-1]))
        for term, values in zip(self.shared_terms, self.split_shared(shared).values(), strict=True):
            scaled = self.innovation_sds[term.name][..., None] * values
            total += self._white_shared[term.name] @ _mix_units(term.loadings, scaled)
        return total


def _inverse_cholesky(matrices: Float[np.ndarray, "... n n"]) -> Float[np.ndarray, "... n n"]:
    """Return L⁻¹, where L·Lᵀ is each matrix. NumPy's inverse would not see that L is triangular."""
    roots = np.linalg.cholesky(matrices)
    if roots.size:
        for index in np.ndindex(roots.shape[:-2]):
            roots[index], _ = lapack.dtrtri(roots[index], lower=True)
    return roots


def _inverse(matrices: Float[np.ndarray, "... n n"]) -> Float[np.ndarray, "... n n"]:
    """Invert positive definite matrices."""
    roots = _inverse_cholesky(matrices)
    return roots.mT @ roots


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the inner products of two sets of columns, over all reports."""
    return first.reshape(-1, first.shape[-1]).T @ second.reshape(-1, second.shape[-1])


def _mix_units(matrix: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Multiply a matrix into the second axis of an array."""
    mixed = matrix @ values.reshape(*values.shape[:2], -1)
    return mixed.reshape(len(values), -1, *values.shape[2:])


def _paired_loadings(first: Term, second: Term) -> Float[np.ndarray, "region pair"]:
    """Return the product of the loadings of each pair of units."""
    assert first.loadings is not None and second.loadings is not None
    pairs = first.loadings[:, :, None] * second.loadings[:, None]
    return pairs.reshape(len(pairs), -1)
