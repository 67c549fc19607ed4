"""Describing a study's noises, scenarios and methods, so that a checkpoint notices a changed one."""

import dataclasses
import datetime
import enum
import hashlib
import inspect
import json
import numbers
import sys
from argparse import Namespace
from collections.abc import Collection, Mapping, Set
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

from barbs_jax._options import Options
from barbs_jax.study._methods import Barbs
from barbs_jax.study._reads import closed_over, defaults, globals_read, names_written, nested_code

# Their code is known by name alone, so that an upgrade does not lock a folder.
_FOUNDATIONS = {"barbs_jax", "equinox", "jax", "jaxlib", "numpy", "pandas", "scipy", *sys.stdlib_module_names}
_PLAIN = (str, bytes, numbers.Number, range, slice, enum.Enum, np.dtype, PurePath, datetime.date, datetime.timedelta)


def digest(value: Any) -> str:
    """Return a stable hash of JSON data."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def barbs_fingerprint(method: Barbs) -> dict[str, Any]:
    """Describe BARBS in every format. An option left at None is absent, but for the two that format 1 spells out."""
    kind = method._kind()
    options = kind.options.arguments()
    for name in "family", "joined", "noise", "direction":  # which count only once they are given
        options[name] = None if options[name] == getattr(Options, name) else options[name]
    options["known"], options["exposure"] = (
        method.known and repr(method.known),
        method.exposure and digest(method.exposure),
    )
    if method.change == Options.change:  # format 1 had no other
        del options["change"], options["q"]
    else:
        options["change"] = list(kind.options.kinds) or fingerprint(method.change)
    options["season"] = list(method.season) if isinstance(method.season, tuple) else method.season
    kept = {name: value for name, value in options.items() if value is not None or name in ("window", "min_length")}
    return {"intervals": method.intervals, **kept}


def fingerprint(item: Any) -> Any:
    """Describe a setting as JSON data. Of a user's function, that is a hash of its code and of all that it reads."""
    if isinstance(item, Barbs):
        return barbs_fingerprint(item)
    return (
        item if isinstance(item, str) else item.__name__ if is_built_in(item) else digest(_Traversal().describe(item))
    )


def is_built_in(item: Any) -> bool:
    """Return whether a setting is a name or a function of this package, and so cannot change."""
    return isinstance(item, str) or (inspect.isfunction(item) and _package(item.__globals__) == "barbs_jax")


def _package(namespace: Mapping[str, Any]) -> str:
    return str(namespace.get("__name__")).partition(".")[0]


def _is_users(namespace: Mapping[str, Any]) -> bool:
    """Return whether a module's namespace is the user's own, not an installed library's."""
    installed = {"site-packages", "dist-packages"} & set(PurePath(namespace.get("__file__") or "").parts)
    return _package(namespace) == "__main__" or not (installed or _package(namespace) in _FOUNDATIONS)


def _users_classes(kind: type) -> list[type]:
    """Return those of a class and its bases that the user wrote."""
    modules = ((base, sys.modules.get(base.__module__)) for base in kind.__mro__)
    return [base for base, module in modules if module is None or _is_users(vars(module))]


def _code(function: FunctionType) -> Any:
    """Return a function's source, which outlasts a version of Python, or failing that its bytecode."""
    try:
        return inspect.getsource(function.__code__)
    except OSError:
        return [
            [code.co_code.hex(), code.co_names, _Traversal().describe(code.co_consts)]
            for code in nested_code(function.__code__)
        ]


def _attributes(item: Any) -> dict[str, Any]:
    """Return an object's own attributes, without what its cached properties have stored."""
    slots = (
        name for base in type(item).__mro__ for name, part in vars(base).items() if inspect.ismemberdescriptor(part)
    )
    found = {name: getattr(item, name, None) for name in slots} | dict(getattr(item, "__dict__", {}))
    return {name: part for name, part in found.items() if not isinstance(getattr(type(item), name, 0), cached_property)}


class _Traversal:
    """One pass over everything that a function or an object leads to."""

    def __init__(self) -> None:
        self._seen: dict[int, Any] = {}  # holding each object keeps its id from being reused
        self._writes: dict[FunctionType, set[str]] = {}
        self._methods: set[FunctionType] = set()
        self._names_used = {"__call__"}

    def _logs(self) -> set[str]:
        """Return the attributes that a call writes. A method that nothing here names, such as a setter, never runs."""
        run = (each for each in self._writes if each not in self._methods or each.__name__ in self._names_used)
        return {name for function in run for name in self._writes[function]}

    def describe(self, item: Any) -> Any:
        """Return JSON data that is the same in every process for the same item."""
        if item is None or isinstance(item, _PLAIN):
            return repr(item)
        if isinstance(item, np.ndarray | np.generic | jax.Array):
            return self._array(item)
        if id(item) in self._seen:
            return list(self._seen).index(id(item))
        self._seen[id(item)] = item
        description = self._function(item) if inspect.isfunction(item) else self._composite(item)
        if not callable(item):
            del self._seen[id(item)]  # whether equal data are one object or two is an accident
        return description

    def _array(self, array: Any) -> Any:
        if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        array = np.asarray(array)
        content = (
            self.describe(array.tolist()) if array.dtype.hasobject else hashlib.sha256(array.tobytes()).hexdigest()
        )
        return [str(array.dtype), array.shape, content]

    def _variables(self, variables: Mapping[str, Any], written: Collection[str]) -> dict[str, Any]:
        """Describe variables by name. One that the code itself writes is its log or cache, not its setting."""
        return {
            name: self.describe(value)
            for name, value in sorted(variables.items())
            if name not in written or _users_classes(type(value))
        }

    def _function(self, function: FunctionType) -> Any:
        if _package(function.__globals__) in _FOUNDATIONS:
            inner = getattr(function, "__wrapped__", None)
            return [function.__name__, self.describe(inner or closed_over(function))]
        written = self._writes[function] = names_written(function)
        variables = (globals_read(function) if _is_users(function.__globals__) else {}) | closed_over(function)
        names = {name for code in nested_code(function.__code__) for name in code.co_names}
        self._names_used |= names
        variables |= _module_members(variables, names - written)
        return [_code(function), self._variables(variables | defaults(function) | vars(function), written)]

    def _composite(self, item: Any) -> Any:
        if isinstance(item, ModuleType):
            return item.__name__
        if isinstance(item, type):
            return [item.__name__, self._members(item)]
        if isinstance(item, partial):
            return self.describe([item.func, item.args, item.keywords])
        if inspect.ismethod(item):
            self._names_used.add(item.__name__)
            return self.describe([item.__func__, item.__self__])
        if isinstance(item, property | cached_property):
            return self.describe(item.fget if isinstance(item, property) else item.func)
        return [self.describe(type(item)), self._contents(item)]

    def _members(self, kind: type) -> list[Any]:
        """Describe the methods and constants of a user's class. Its constructor shows in its objects' attributes."""
        described = []
        for base in _users_classes(kind):
            members = {name: part for name, part in vars(base).items() if not name.startswith(("__", "_abc_"))}
            methods = {name: part for name, part in members.items() if inspect.isfunction(part)}
            self._methods.update(methods.values())
            described.append(self._variables(methods | {"__call__": vars(base).get("__call__")}, ()))
            described.append(self._variables(members, self._logs()))
        return described

    def _contents(self, item: Any) -> Any:
        if isinstance(item, Mapping):
            return [self.describe(pair) for pair in item.items()]
        if isinstance(item, Set):
            return sorted(json.dumps(_Traversal().describe(part)) for part in item)
        if isinstance(item, list | tuple):
            return [self.describe(part) for part in item]
        if (
            _users_classes(type(item))
            or dataclasses.is_dataclass(item)
            or isinstance(item, SimpleNamespace | Namespace)
        ):
            return self._variables(_attributes(item), self._logs())
        if hasattr(item, "__array__"):
            return self._array(item)
        if hasattr(item, "__wrapped__"):
            return self.describe(item.__wrapped__)
        if callable(item):
            return self.describe([getattr(item, "__name__", None), getattr(item, "__dict__", None)])
        leaves = jax.tree.leaves(item)
        return [self.describe(leaf) for leaf in leaves if leaf is not item]


def _module_members(variables: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    """Return the members with these names of the user's modules among the variables, such as ``config.PHI``."""
    members: dict[str, Any] = {}
    for prefix, module in variables.items():
        if isinstance(module, ModuleType) and _is_users(vars(module)):
            for name in names & vars(module).keys():
                member = {f"{prefix}.{name}": vars(module)[name]}
                members |= member | _module_members(member, names - {name})
    return members
