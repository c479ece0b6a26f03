"""Service restoration for power distribution networks."""
