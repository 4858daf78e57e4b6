"""The cheapest chain of stages to a target fidelity or a key."""

from lochtorch.planning.planner import check_plan, plan, rate_bound

__all__ = ["check_plan", "plan", "rate_bound"]
