"""Simulated paths, and the measurements that go with them."""
