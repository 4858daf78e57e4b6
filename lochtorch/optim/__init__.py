"""The multi-start search on products of Stiefel manifolds."""

from lochtorch.optim.devices import resolve_device, shared_device
from lochtorch.optim.result import Result, Status
from lochtorch.optim.run import batch_size, optimize, optimize_batch
