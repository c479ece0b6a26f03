"""Whether a plan holds as load and generation follow their profiles, and for how long."""
