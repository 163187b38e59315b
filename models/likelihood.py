"""Where subclasses of `Model` have imported the type of their parameters from."""

from .parameters import Params

__all__ = ["Params"]
