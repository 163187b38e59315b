"""What a sampler refuses."""

from .protocols import Array


class SamplerError(ValueError):
    """A setting or a saved state that the sampler cannot use."""


class NoFiniteStart(SamplerError):
    """The density was zero wherever the sampler tried to start. `position` is one of those places."""

    def __init__(self, position: Array) -> None:
        super().__init__(position)
        self.position = position

    def __str__(self) -> str:
        return "no starting point has a finite log-density"
