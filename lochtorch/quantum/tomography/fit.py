"""The likeliest state, and what it shows of the counts. It is not the estimate."""

from functools import cached_property

import numpy as np

from lochtorch.quantum.tomography.counts import Counts, flat

# A χ² that chance gives less often than this shows errors other than counting noise.
_CHANCE = 2e-3
_TINY = 1e-300


class Fit:
    """The maximum of the likelihood.

    Attributes:
        matrix: The likeliest state.
        chi_squared: Pearson's χ² of the counts, for that state.
        freedom: Its degrees of freedom.
        determined: How many of the state's D² − 1 real parameters the settings fix.
    """

    def __init__(self, counts: Counts) -> None:
        self.counts, self.size = counts, counts.effects.shape[1]
        self._effects, self._sums = flat(counts.effects), flat(counts.sums)
        self.matrix = self._likeliest()
        means = self._means(self.matrix)[0]
        self.chi_squared = float(((counts.numbers - means) ** 2 / means.clip(1)).sum())
        spread = np.linalg.svd(self._means(np.eye(self.size) + 0j)[1] @ self.directions.T)[1]
        self.determined = int((spread > 1e-3 * spread.max()).sum()) * bool(spread.max() > 1e-9)
        # A fit on the boundary has had fewer parameters to move.
        zeros = int((np.linalg.eigvalsh(self.matrix) < 1e-2 / counts.numbers.sum()).sum())
        observed = (counts.totals[counts.groups] > 0).sum() - np.count_nonzero(counts.totals)
        self.freedom = max(int(observed) - self.determined + zeros**2, 1)

    @cached_property
    def directions(self) -> np.ndarray:
        """An orthonormal basis of the Hermitian matrices without trace, as flat rows."""
        units = np.eye(2 * self.size**2).view(complex).reshape(-1, self.size, self.size)
        units = units + units.conj().mT
        units -= np.einsum("kii->k", units)[:, None, None] * np.eye(self.size) / self.size
        return np.asarray(np.linalg.svd(flat(units))[2][: self.size**2 - 1])

    @property
    def excess(self) -> float:
        """χ² per degree of freedom if chance does not explain it, and otherwise 1."""
        from scipy.special import chdtrc

        unlikely = chdtrc(self.freedom, self.chi_squared) < _CHANCE
        return self.chi_squared / self.freedom if unlikely else 1.0

    def information(self) -> np.ndarray:
        """The Fisher information in the ``directions``."""
        means, slopes = self._means(self.matrix)
        slopes = slopes @ self.directions.T
        return np.asarray(slopes.T @ (slopes / (means + 1)[:, None]))

    def _means(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each count given its group's total, and its flat gradient."""
        groups, point = self.counts.groups, flat(matrix)
        whole = (self._sums @ point).clip(1e-100)[groups]
        shares, totals = (self._effects @ point).clip(0) / whole, self.counts.totals[groups]
        slopes = self._effects - shares[:, None] * self._sums[groups]
        return totals * shares, (totals / whole)[:, None] * slopes

    def _likeliest(self) -> np.ndarray:
        from scipy.optimize import minimize

        numbers, size = self.counts.numbers, self.size

        def deviance(point: np.ndarray) -> tuple[float, np.ndarray]:
            root = point.view(complex).reshape(size, size)
            means, slopes = self._means(root @ root.conj().T)
            ratios = numbers / means.clip(1e-30)
            gradient = ((1 - ratios) @ slopes).view(complex).reshape(size, size)
            value = (means - numbers + numbers * np.log(ratios + _TINY)).sum()
            return value / numbers.sum(), flat(2 * gradient @ root) / numbers.sum()

        options = {"ftol": 0.0, "gtol": 1e-12, "maxiter": 600, "maxcor": 30}
        found = minimize(
            deviance, flat(np.eye(size) + 0j), jac=True, method="L-BFGS-B", options=options
        )
        root = found.x.view(complex).reshape(size, size)
        return np.asarray(root @ root.conj().T / np.vdot(root, root).real)
