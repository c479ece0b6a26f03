"""The static equivalent: a small network that answers as the whole one does, whichever way power flows."""
