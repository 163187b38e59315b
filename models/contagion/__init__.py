"""Jump contagion between markets, after Boswijk, Laeven, Lalu and Vladimirov."""

from .model import Contagion

__all__ = ["Contagion"]
