"""Jump contagion between markets as a multivariate Hawkes process, after Boswijk, Laeven, Lalu and Vladimirov."""

from .model import Contagion

__all__ = ["Contagion"]
