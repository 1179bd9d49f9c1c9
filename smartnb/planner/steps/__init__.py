"""The steps of the planner. Each asks its questions on a `Sheet`, and returns a part of a plan."""
