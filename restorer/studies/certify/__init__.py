"""The exact front of a fault by mixed-integer programming, to set beside that of the search."""
