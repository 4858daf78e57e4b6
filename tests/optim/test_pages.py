import os
import platform
import subprocess
import sys

import pytest

from lochtorch.optim import pages

STEPS = """
import resource, runpy, sys

def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for step in range(20):
        blocks = [b"x" * 2**20 for _ in range(8)]
        del blocks
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

keep_pages = runpy.run_path(sys.argv[1])["keep_pages"]
before = faults()
keep_pages()
faults()
print(before, faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is tuned")
def test_steps_reuse_their_pages_in_the_environment_of_a_dask_worker():
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output(
        [sys.executable, "-c", STEPS, pages.__file__], env=environment
    )
    once_imported, once_called = map(int, printed.split())
    assert once_imported > 100 * max(once_called, 1)


def test_other_c_libraries_are_left_alone(monkeypatch):
    monkeypatch.setattr(platform, "libc_ver", lambda: ("", ""))
    monkeypatch.delattr("ctypes.CDLL")
    pages.keep_pages()
