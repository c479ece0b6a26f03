"""Power flows: the full models that check a plan, and the static equivalent that the search runs on."""
