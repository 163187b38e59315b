"""A released import path of `load_markets`."""

from .data.markets import load_markets

__all__ = ["load_markets"]
