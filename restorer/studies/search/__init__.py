"""The published searches. They work on vectors, and know nothing of networks."""
