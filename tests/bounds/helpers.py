"""Seeded states, and the PPT program on a whole Choi operator, with no output averaged."""

import math
from functools import reduce

import numpy as np
from scipy.stats import unitary_group

from lochtorch import State
from lochtorch.bounds.conic import Constraints, hermitian_variables
from lochtorch.bounds.programs.base import Product
from lochtorch.bounds.solvers.certify import certify
from lochtorch.bounds.symmetry.phases import PhaseSite, links_of
from lochtorch.bounds.symmetry.sites import cuts


def random_state(seed, dims=(2, 2), rank=2, real=False):
    rng = np.random.default_rng(seed)
    shape = (math.prod(dims), rank)
    factor = rng.normal(size=shape) + (0 if real else 1j) * rng.normal(size=shape)
    matrix = factor @ factor.conj().T
    return State(matrix / np.trace(matrix), dims)


def rotate(state, seed):
    rng = np.random.default_rng(seed)
    unitary = reduce(np.kron, [unitary_group.rvs(dim, random_state=rng) for dim in state.dims])
    return State(unitary @ state.numpy() @ unitary.conj().T, state.dims)


def transpose(matrix, dims, systems):
    tensor = matrix.reshape(tuple(dims) * 2)
    for system in systems:
        tensor = tensor.swapaxes(system, system + len(dims))
    return tensor.reshape(matrix.shape)


def ghz(dim, parties):
    ket = np.zeros((dim,) * parties)
    ket[(np.arange(dim),) * parties] = dim**-0.5
    return np.outer(ket, ket)


def choi_bound(objective, dims_in, dims_out):
    """Maximise Tr[objective C] over PPT channels, on the inputs and then the outputs."""
    parties = len(dims_in)
    site = PhaseSite((*dims_in, *dims_out), links_of(abs(objective) > 0))
    product = Product([(site, 1)])
    space = product.space()
    real = not objective.imag.any()
    (choi,) = hermitian_variables(space, 1, real=real)
    constraints = Constraints()
    constraints.positive(choi, space)
    for cut in cuts(parties):
        systems = (*cut, *(party + parties for party in cut))
        constraints.positive(choi.mapped(product.transposition(systems)), product.space(systems))
    effect, smaller = choi, site
    for _ in dims_out:
        before = Product([(smaller, 1)]).space()
        smaller, trace = smaller.without_last()
        effect = effect.mapped(before.product_map([trace]))
    constraints.zero(effect - effect.constant(Product([(smaller, 1)]).space().identity))
    value = choi.mapped(space.functional([site.weights(objective.real if real else objective)]))
    return certify(constraints.maximise(value), "builtin").bound


def lab(seed, noise, parties=2):
    """The GHZ state mixed with a random complex one, as tomography might give it."""
    dims = (2,) * parties
    noisy = random_state(seed, dims, rank=2**parties).numpy()
    return State((1 - noise) * ghz(2, parties) + noise * noisy, dims)


def tutorial():
    matrix = np.diag([0.47, 0.02, 0.11, 0.4004]).astype(complex)
    matrix[np.triu_indices(4, 1)] = 0.01 - 0.004j, 0.006, 0.38 - 0.09j, 0.002, 0.005, 0.008 + 0.003j
    matrix += np.triu(matrix, 1).conj().T
    return State(matrix / np.trace(matrix))


def both_damped(gamma):
    kraus = [np.diag([1, (1 - gamma) ** 0.5]), np.array([[0, gamma**0.5], [0, 0]])]
    both = [np.kron(a, b) for a in kraus for b in kraus]
    return State(sum(operator @ ghz(2, 2) @ operator.T for operator in both))
