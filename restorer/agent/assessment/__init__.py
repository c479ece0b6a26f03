"""Pure functions from the evidence to a picture: positions, supply, and the sections that may hold a fault."""
