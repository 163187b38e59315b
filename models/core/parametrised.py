"""The handling of named parameters that every kind of model shares."""

from collections.abc import Collection, Mapping

from .errors import InputError, require_known
from .parameters import Parameter, Params


class Parametrised:
    _named: Mapping[str, Parameter]
    fixed: dict[str, float]

    @property
    def name(self) -> str:
        return type(self).__name__

    def _parameter(self, name: str) -> Parameter:
        require_known(name, self._named, f"{self.name} parameter")
        return self._named[name]

    def _checked(self, params: Params) -> dict[str, float]:
        if not hasattr(params, "items"):
            raise InputError(f"Parameters are given by name, as in {{{next(iter(self._named))!r}: ...}}.")
        return {name: self._parameter(name).checked(value) for name, value in params.items()}

    def _filled(self, params: Params) -> dict[str, float]:
        """With the fixed values, and with no premium for a parameter that is left out."""
        defaults = {name: p.default for name, p in self._named.items() if p.default is not None}
        values = defaults | self.fixed | dict(params)
        return {name: values[p.equals] for name, p in self._named.items() if p.equals in values} | values

    def _valid(self, params: Params, needed: Collection[str]) -> dict[str, float]:
        """Checked and filled, with a value for each of the `needed`."""
        given = self._checked(params)
        for name, value in self.fixed.items():
            if given.get(name, value) != value:
                raise InputError(f"{name} is fixed at {value:g} but was given as {given[name]:g}. Leave it out.")
        values = self._filled(given)
        if missing := [name for name in needed if name not in values]:
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}.")
        return values
