"""The headline figures, measured side by side in one run. See `python -m benchmarks.headline --help`."""
