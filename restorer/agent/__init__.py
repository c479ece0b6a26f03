"""The live agent: state, fault location, incidents, execution and journal."""
