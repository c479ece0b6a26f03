"""The gateway between DNP3 outstations and our topics. `master` and `gateway` need the `dnp3` extra."""
