"""The functions at the package's root, for scripts and notebooks."""
