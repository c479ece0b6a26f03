"""From the picture to a command: incidents, their plans, the scans that a step needs, and the interlock."""
