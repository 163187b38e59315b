"""Where subclasses of `Model` have imported the type of their parameters from."""

from .core.parameters import Params

__all__ = ["Params"]
