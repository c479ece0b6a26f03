"""Contingency studies: a plan set for each of many faults, and what they show of the network."""
