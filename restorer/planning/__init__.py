"""From faults to checked plans: isolate, search, order, check, rank."""
