"""Cheap imitations of the log-density, for delayed acceptance."""
