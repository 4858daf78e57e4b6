import pytest

from lochtorch.solving import proof


@pytest.fixture
def by_copies(monkeypatch):
    """A quick policy: separable for one copy, PPT for two, and nothing for more."""
    kinds = {1: ["separable"], 2: ["ppt"]}

    def planned(task, effort):
        return [proof.Planned(kind, {}, 0.1) for kind in kinds.get(len(task.copies), [])]

    monkeypatch.setattr(proof, "planned_bounds", planned)
    return kinds
