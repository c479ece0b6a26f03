"""Studies built on the planner and the power flows."""
