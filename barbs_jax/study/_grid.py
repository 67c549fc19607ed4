"""A study's grid: its checked axes, its units of work, and the series of each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from barbs_jax import simulate
from barbs_jax._drivers.keys import Key, as_key, key_words
from barbs_jax._options import MAX_LENGTH, MIN_LENGTH, check_count
from barbs_jax.study._fingerprint import digest, fingerprint, is_built_in
from barbs_jax.study._format_1 import shallow_fingerprint
from barbs_jax.study._methods import METHODS, Barbs

BLOCK = 256  # replications per unit of work. It fixes their keys, so it is part of the checkpoint format.
_SIMULATED_CELLS = 2**18
# JAX remembers its trace of a function, such as a scan's body, whatever becomes of the globals that it read.
# It keeps the traces made under different values of this context apart.
_trace_context = jax.make_user_context()

Simulator: TypeAlias = Callable[[PRNGKeyArray, int], simulate.Simulated]


class Unit(NamedTuple):
    """One method on one block of one cell's replications."""

    noise: str
    scenario: str
    n: int
    block: int
    method: str


def _resolved(kind: str, given: Any, known: Mapping[str, Any]) -> dict[str, Any]:
    """Return an axis by name, from names, functions, or a mapping of labels to either."""
    if not isinstance(given, Iterable) or isinstance(given, str):
        given = [given]
    by_lower_name, axis = {name.lower(): name for name in known}, {}
    for label, item in given.items() if isinstance(given, Mapping) else ((None, item) for item in given):
        if callable(item) or (isinstance(item, Barbs) and kind == "method"):
            name, value = getattr(item, "__name__", type(item).__name__.lower()), item
        elif str(item).lower() in by_lower_name:
            name = by_lower_name[str(item).lower()]
            value = known[name]
            name = value if isinstance(value, str) else name  # "null" is labelled 0, as CSV readers take it for missing
        else:
            raise ValueError(f"There is no {kind} {item!r}. Use one of {', '.join(known)}, or a function.")
        name = name if label is None or label is item else str(label)
        if name in axis:
            raise ValueError(f"Two {kind}s are called {name!r}. Pass a dict that gives each its own name.")
        axis[name] = value
    if not axis:
        raise ValueError(f"Give at least one {kind}.")
    return axis


def _simulator(noise: Any, scenario: Any, n: int) -> Simulator:
    def one(key: PRNGKeyArray) -> simulate.Simulated:
        if isinstance(scenario, str):
            return simulate.scenario(key, scenario, n, noise=noise)
        noise_key, scenario_key = jax.random.split(key)
        return scenario(scenario_key, noise(noise_key, n))

    @jax.jit
    def block(key: PRNGKeyArray, first: int) -> simulate.Simulated:
        together = min(BLOCK, 1 << max(0, (_SIMULATED_CELLS // n).bit_length() - 1))
        replications = first + np.arange(BLOCK, dtype=np.int32).reshape(-1, together)
        made = jax.lax.map(jax.vmap(lambda i: one(jax.random.fold_in(key, i))), replications)
        return jax.tree.map(lambda field: field.reshape(BLOCK, *field.shape[2:]), made)

    return block


_built_in_simulator = lru_cache(maxsize=64)(_simulator)


def _fresh_simulator(noise: Any, scenario: Any, n: int) -> Simulator:
    """Return a simulator that sees the user's functions as they are now."""
    block, context = _simulator(noise, scenario, n), object()

    def traced_afresh(key: PRNGKeyArray, first: int) -> simulate.Simulated:
        with _trace_context(context):
            return block(key, first)

    return traced_afresh


@dataclass(frozen=True)
class Grid:
    """The checked settings of a study."""

    noises: dict[str, Any]
    scenarios: dict[str, Any]
    lengths: list[int]
    methods: dict[str, Any]
    replications: int
    key: PRNGKeyArray

    @classmethod
    def of(cls, noises: Any, scenarios: Any, lengths: Any, methods: Any, replications: int, key: Key) -> "Grid":
        """Check what a user gave."""
        lengths = lengths if isinstance(lengths, Iterable) else [lengths]
        grid = cls(
            _resolved("noise", noises, simulate.NOISE_MODELS),
            _resolved("scenario", scenarios, {name: name for name in simulate.SCENARIOS} | {"null": "0"}),
            list(dict.fromkeys(check_count("n", n, MIN_LENGTH, MAX_LENGTH) for n in lengths)),
            _resolved("method", methods, METHODS),
            check_count("replications", replications, most=10**8),
            as_key(key),
        )
        if not grid.lengths:
            raise ValueError("Give at least one length.")
        for method in grid.methods.values():
            if isinstance(method, Barbs):
                method._kind().options.check_length(min(grid.lengths), method._kind().terms)
        return grid

    def settings(self) -> dict[int, dict[str, Any]]:
        """Return what a resumed run must share with the first, as JSON data, in each version of the format."""
        random_bits = {"jax_threefry_partitionable": jax.threefry_partitionable.value}
        described = self._described(fingerprint) | random_bits
        return {3: described, 2: described, 1: self._described(shallow_fingerprint)}

    def _described(self, describe: Callable[[Any], Any]) -> dict[str, Any]:
        axes = {"noises": self.noises, "scenarios": self.scenarios, "methods": self.methods}
        described = {kind: {name: describe(item) for name, item in axis.items()} for kind, axis in axes.items()}
        key = np.asarray(key_words(self.key)).tolist()
        return described | {"lengths": sorted(self.lengths), "replications": self.replications, "key": key}

    @property
    def revisions(self) -> dict[str, list[str]]:
        """For each method, the mark in its files' names of each procedure that it has been, the oldest first."""

        def marks(method: Any) -> list[str]:
            if not isinstance(method, Barbs):
                return [""]
            kind = method._kind()
            since = {
                "": True,
                "revised": method.method == "calibrated",
                "slow noise": method.season or kind.options.method != "barbs",
                "one pass": not kind.options.is_published,
            }
            return [mark for mark, applies in since.items() if applies]

        return {name: marks(method) for name, method in self.methods.items()}

    def units(self) -> list[Unit]:
        """Return all the work, with the methods of a block together so that its series are simulated once."""
        blocks = range(-(-self.replications // BLOCK))
        return [Unit(*unit) for unit in product(self.noises, self.scenarios, self.lengths, blocks, self.methods)]

    def size(self, unit: Unit) -> int:
        """Return a unit's number of replications."""
        return min(BLOCK, self.replications - unit.block * BLOCK)

    @cached_property
    def _simulators(self) -> Callable[[str, str, int], Simulator]:
        """The simulator of a cell. One with a user's function lasts for this run only."""

        @lru_cache(maxsize=1)
        def of_cell(noise: str, scenario: str, n: int) -> Simulator:
            models = self.noises[noise], self.scenarios[scenario]
            return (_built_in_simulator if all(map(is_built_in, models)) else _fresh_simulator)(*models, n)

        return of_cell

    def simulate(self, unit: Unit) -> tuple[jax.Array, np.ndarray, PRNGKeyArray]:
        """Return a unit's series on the device, their true change points, and the key for its bootstrap."""
        cell = jax.random.fold_in(self.key, int(digest(unit[:3])[:7], 16))
        series_key, bootstrap_key = jax.random.split(cell)
        try:
            with jax.enable_x64(False):
                made = self._simulators(*unit[:3])(series_key, unit.block * BLOCK)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                f"The noise {unit.noise} or scenario {unit.scenario} cannot be traced. Write it with jax.random and "
                "jax.numpy, as a pure function of its key."
            ) from error
        xs, truth = made[0][: self.size(unit)], np.asarray(made[1])[: self.size(unit)]
        if xs.shape[1:2] != (unit.n,) or xs.ndim > 3 or not jnp.isfinite(xs).all():
            raise ValueError(
                f"The noise {unit.noise} in scenario {unit.scenario} must give {unit.n} finite values or rows."
            )
        return xs, truth, jax.random.fold_in(bootstrap_key, unit.block)
