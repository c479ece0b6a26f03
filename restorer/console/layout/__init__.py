"""Where things are drawn: the map, the schematics of a whole network, and the one-line of an incident."""
