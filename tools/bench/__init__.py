"""The parts of tools/benchmark.py. Each contestant runs in a process of its own."""
