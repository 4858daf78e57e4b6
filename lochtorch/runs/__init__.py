"""From settings to a run folder: the plan, its jobs, and their store."""
