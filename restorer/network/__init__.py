"""The immutable network model, its checks and its sections."""
