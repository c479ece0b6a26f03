"""Islands: dark sections that a grid-forming unit carries until the repair. They are advice, and never commanded."""
