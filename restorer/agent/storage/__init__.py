"""The journal, its migration, and what reads it."""
