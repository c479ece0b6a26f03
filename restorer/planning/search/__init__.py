"""Reactive tabu search on the static equivalent, helped by exact enumeration of small operation counts."""
