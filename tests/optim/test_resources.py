"""Memory on a GPU, of which only the sizes are pretended."""

import gc
import weakref
from types import SimpleNamespace

import pytest
import torch

import lochtorch as lt
from lochtorch.config.entries import OptimizerSpec
from lochtorch.optim import batch_size, shared_device
from lochtorch.optim.devices import chunk_size
from lochtorch.optim.search import Search
from lochtorch.runs.entries import SearchJob

CUDA, GIB = torch.device("cuda"), 2**30
TASK = lt.Distillation([lt.states.depolarizing(0.2)] * 2)


@pytest.fixture
def gpu(monkeypatch):
    gpu = SimpleNamespace(total_memory=16 * GIB, free=16 * GIB, cached=0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda device: gpu)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (gpu.free, gpu.total_memory))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: GIB + gpu.cached)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: GIB)
    return gpu


def test_workers_divide_the_memory_and_keep_their_batches(gpu):
    alone, batch = chunk_size(1000, CUDA), batch_size(TASK, lt.IPS(), device=CUDA)
    with shared_device(8):
        assert chunk_size(1000, CUDA) == alone // 8
        gpu.free = GIB
        assert batch_size(TASK, lt.IPS(), device=CUDA) == batch
    gpu.free = 16 * GIB
    assert chunk_size(1000, CUDA) == alone


def test_chunks_fit_in_the_memory_that_is_free(gpu):
    alone = chunk_size(1000, CUDA)
    gpu.free = GIB
    assert chunk_size(1000, CUDA) == alone // 8
    gpu.cached = GIB
    assert chunk_size(1000, CUDA) == alone // 4
    gpu.free = gpu.cached = 0
    assert chunk_size(1000, CUDA) == 1


def test_a_batch_that_ran_out_of_memory_is_freed_before_its_tasks_are_retried(monkeypatch):
    run, failed, still_held = Search.run, [], []

    def run_if_alone(search, *arguments):
        if len(search.tasks) > 1:
            failed.append(weakref.ref(search))
            raise torch.OutOfMemoryError("CUDA out of memory")
        still_held.append(failed[0]() is not None)
        return run(search, *arguments)

    monkeypatch.setattr(Search, "run", run_if_alone)
    optimizer = OptimizerSpec(restarts=2, max_iterations=2)
    job = SearchJob(None, optimizer, (TASK, TASK), lt.LOCC("A", 3))
    gc.disable()
    try:
        outcomes = job.rows(lambda fraction: None)
    finally:
        gc.enable()
    assert [outcome.record.value for outcome in outcomes] == pytest.approx([0.85, 0.85], abs=1e-3)
    assert still_held
    assert not any(still_held)
