"""The report of a run: one self-contained page."""

from .writing import report

__all__ = ["report"]
