"""What runs the core: the service on a broker, and lock-step."""
