"""pandapower and SimBench networks."""
