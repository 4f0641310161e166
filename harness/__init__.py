"""Real daemons, servers and faulty links on loopback, for the tests and the benchmarks."""
