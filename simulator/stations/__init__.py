"""The simulated devices behind a field protocol, for a gateway to read and command."""
