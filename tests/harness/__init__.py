"""Real servers for tests and benchmarks to start and stop."""
