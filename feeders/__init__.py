"""Bundled synthetic networks and scenarios, and the generator that makes them."""
