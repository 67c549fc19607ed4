"""The options of an analysis, each with its default, its check and its line of help. Nothing heavy is imported.

Which of them a kind of change takes is for its record to say: see `_kinds`.
"""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

from barbs_jax._own_model import Model
from barbs_jax._registry import KINDS, KindName

Method: TypeAlias = Literal["auto", "barbs", "calibrated"]
Search: TypeAlias = Literal["auto", "binary", "seeded"]
Bootstrap: TypeAlias = Literal["auto", "direct", "compressed"]
Quantiles: TypeAlias = Literal["simulated", "exact"]
Family: TypeAlias = Literal["gaussian", "poisson", "binomial"]
NoiseName: TypeAlias = Literal["auto", "short"]
Direction: TypeAlias = Literal["both", "up", "down"]
MinJump: TypeAlias = float | str | None
Change: TypeAlias = KindName | tuple[KindName, ...] | Callable[[Any], Any] | Model
Season: TypeAlias = float | Sequence[float] | Literal["auto"] | None
NChanges: TypeAlias = int | Literal["auto"] | None

MIN_LENGTH = 10
MAX_LENGTH = 10**8
MAX_CELLS = 2 * 10**8  # rows x columns, or rows x pairs of columns for their correlations
MAX_TERMS = 40  # regressors, with one for each category but the first
MAX_RESAMPLES = 10**9
SELECTING = ("min_size", "min_jump", "direction", "n_changes")  # the options that say which changes are wanted
FORCED_SIZE = 2  # the shortest segment that n_changes makes, unless min_size asks for more


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """Return ``value``, or raise unless it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def _as_python(value: Any) -> Any:
    """Turn a concrete scalar array into a Python number."""
    try:
        return value.item() if getattr(value, "ndim", None) == 0 else value
    except TypeError:  # it is traced
        return value


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return ``value`` as an int, or raise unless it is a whole number from ``least`` to ``most``."""
    value = _as_python(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number (a Python int), not {value!r}.")
    if not least <= int(value) <= most:
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be {allowed}, not {value}.")
    return int(value)


def check_probability(name: str, value: Any, example: float) -> float:
    """Return ``value`` as a float, or raise unless it is strictly between 0 and 1."""
    value = _as_python(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number (a Python float) such as {example}, not {value!r}.")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, such as {example}, not {value}.")
    return float(value)


def check_size(name: str, value: Any) -> float:
    """Return ``value`` as a float, or raise unless it is finite and not negative."""
    value = _as_python(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number (a Python float) in the data's units, not {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} is a size, so it must be finite and not negative, not {value}.")
    return float(value)


def check_min_jump(name: str, value: Any) -> float | str:
    """Return a size, or a percentage in its plainest form; or raise."""
    if not isinstance(value, str):
        return check_size(name, value)
    if not re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?\s*%\s*", value):
        raise TypeError(f'{name} must be a number in the data\'s units, or a percentage such as "5%", not {value!r}.')
    return f"{share:.12g}%" if (share := float(value.replace("%", ""))) else 0.0


def size(text: str) -> float | str:
    """Read the value of --min-jump."""
    return text if "%" in text else float(text)


def check_change(name: str, value: Any) -> Change:
    """Return a function or a model as it is, one kind as its name, and several as a tuple; or raise."""
    if callable(value) or isinstance(value, Model):
        return value
    kinds: Any = tuple(value) if isinstance(value, tuple | list) else (value,)
    if not kinds:
        raise ValueError(f'{name} is empty. Give a kind such as "variance", or several.')
    if any(isinstance(kind, Model) for kind in kinds):
        raise TypeError(f"{name} takes a Model alone, not in a tuple. Have its loss hold all that may change.")
    if any(map(callable, kinds)):
        raise TypeError(f"{name} takes a function alone, not in a tuple. Have it return all the features as columns.")
    kinds = tuple(dict.fromkeys(check_choice(name, kind, KINDS) for kind in kinds))
    return kinds if kinds[1:] else kinds[0]


def check_season(name: str, value: Any) -> Season:
    """Return "auto", one period, or a rising tuple of several or none; or raise. Whole periods are ints."""
    if isinstance(value, str) and value == "auto":
        return "auto"
    is_several = isinstance(value, tuple | list) or getattr(value, "ndim", 0) > 0
    periods = list(map(_as_python, value if is_several else [value]))
    if any(isinstance(period, bool) or not isinstance(period, numbers.Real) for period in periods):
        raise TypeError(f'{name} must be a period in steps such as 12, several periods, or "auto", not {value!r}.')
    if not all(2 <= period <= MAX_LENGTH for period in periods):
        raise ValueError(f"{name} is the number of steps in a cycle, so it must be at least 2, not {value!r}.")
    periods = sorted({int(period) if period % 1 == 0 else float(period) for period in periods})
    return periods[0] if len(periods) == 1 else tuple(periods)


def check_n_changes(name: str, value: Any) -> NChanges:
    """Return "auto" or a count, or raise."""
    if not isinstance(value, str):
        return check_count(name, value, 0, MAX_LENGTH)
    if value != "auto":
        raise TypeError(f'{name} must be a whole number (a Python int), or "auto" for the main turns, not {value!r}.')
    return "auto"


def check_switch(name: str, value: Any) -> bool:
    """Return ``value`` as a bool, or raise."""
    if not isinstance(value := _as_python(value), bool):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return value


def check_known(name: str, value: Any) -> tuple[Any, ...] | None:
    """Return one label or position, or several, as a tuple; and none as None. Only a series can say what they name."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    # A NumPy date would become a plain count of nanoseconds.
    given = value if is_several else [value]
    changes = tuple(each if "datetime64" in str(getattr(each, "dtype", "")) else _as_python(each) for each in given)
    for each in changes:
        if each is None or isinstance(each, bool | list) or (hasattr(each, "shape") and each.shape) or each != each:
            raise TypeError(f'{name} must hold labels or positions, such as "2024-03-01" or 120, not {each!r}.')
    return changes or None


def check_terms(n: int, regressors: int) -> None:
    """Raise unless a regression of ``n`` rows leaves room for a change, and fits in memory."""
    if regressors > MAX_TERMS or n * (regressors + 2) ** 2 > MAX_CELLS:
        raise ValueError(
            f"There are {regressors:,} regressors and {n:,} rows. The limits are {MAX_TERMS} regressors, and "
            f"{MAX_CELLS:,} on rows x (regressors + 2)^2. Use fewer of either; if rows are regressors, transpose them."
        )
    if n < (least := 2 * (regressors + 2)):
        raise ValueError(f"{regressors} regressors need at least {least} rows, and there are {n}. Use fewer of them.")


def periods(text: str) -> Any:
    """Read the value of --season."""
    return text if text == "auto" else [] if text == "none" else list(map(float, _listed(text)))


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _option(default: Any, check: Callable[[str, Any], Any], meaning: str, **flag: Any) -> Any:
    """Declare an option. ``flag`` says how the command line shows it; one without a default may be left as None."""
    return field(default=default, metadata={"check": check, "help": meaning, "flag": flag})


def _probability(default: float, meaning: str) -> Any:
    return _option(default, partial(check_probability, example=default), meaning, type=float)


def _count(default: int | None, meaning: str, metavar: str, most: int = MAX_LENGTH, least: int = 1) -> Any:
    return _option(default, partial(check_count, least=least, most=most), meaning, type=int, metavar=metavar)


def _choice(kind: Any, meaning: str) -> Any:
    choices = get_args(kind)
    return _option(choices[0], partial(check_choice, choices=choices), meaning, choices=choices)


@dataclass(frozen=True)
class Options:
    """The settings of one analysis."""

    change: Change = _option(
        "mean",
        check_change,
        f"what may change: {', '.join(KINDS)}; some can be joined, as mean,variance; detect's default is auto",
        type=_listed,
        metavar="KIND",
    )
    season: Season = _option(
        None, check_season, "steps in a cycle, such as 12 or 24,168; auto; or none", type=periods, metavar="PERIOD"
    )
    q: float = _probability(0.5, "the quantile that may change")
    alpha: float = _probability(0.05, "budget for the chance of any false change")
    window: int | None = _count(None, "block length for the noise's dependence (default: automatic)", "M")
    n_resamples: int = _count(2000, "bootstrap resamples per test", "B", MAX_RESAMPLES)
    min_length: int | None = _count(None, "shortest segment to search further (default: automatic)", "L")
    confidence: float = _probability(0.95, "coverage of the intervals")
    method: Method = _choice(Method, "barbs is the paper's, for the mean of one series; calibrated and auto are ours")
    search: Search = _choice(Search, "with --method barbs, seeded also finds short segments")
    bootstrap: Bootstrap = _choice(Bootstrap, "the engine of --method barbs")
    quantiles: Quantiles = _choice(Quantiles, "for the intervals")
    min_size: int | None = _count(None, "no segment of the answer is shorter", "L")
    min_jump: MinJump = _option(
        None, check_min_jump, "leave out smaller changes, in the data's units or as 5%%", type=size, metavar="J"
    )
    n_changes: NChanges = _option(
        None,
        check_n_changes,
        "report the best so many changes, significant or not; auto for the main turns",
        type=int,
        words=("auto",),
        metavar="K",
    )
    family: Family = _choice(Family, "poisson for counts, binomial for 0 and 1 or shares")
    joined: bool = _option(False, check_switch, "the lines of a trend meet at every change", action="store_true")
    known: tuple[Any, ...] | None = _option(
        None,
        check_known,
        "dates, labels or positions to test and keep as changes, such as 2024-03-01; repeat it, or list them",
        type=_listed,
        action="extend",
        metavar="WHEN",
    )

    noise: NoiseName = _choice(
        NoiseName, "short declares that the noise does not wander, so every lasting move is a change"
    )
    direction: Direction = _choice(Direction, "report only rises, or only falls")

    def __post_init__(self) -> None:
        for option in fields(self):
            if (value := getattr(self, option.name)) is not option.default:
                object.__setattr__(self, option.name, option.metadata["check"](option.name, value))
        if self.wants_turns and self.min_jump:
            raise ValueError(
                'n_changes="auto" (--n-changes auto) and min_jump (--min-jump) each say which changes are large '
                "enough. Give one of them."
            )
        if self.known and self.n_changes is not None:
            raise ValueError(
                "known (--known) keeps the changes that you name, and n_changes (--n-changes) would choose among them. "
                "Give one of them; a smaller alpha or a min_size gives fewer further changes."
            )
        if self.n_changes is not None and self.direction != "both":
            raise ValueError(
                "n_changes (--n-changes) and direction (--direction) each say which changes are wanted. "
                "Give one of them."
            )
        if self.is_published and (self.is_relative or self.direction != "both"):
            raise ValueError(
                'method="barbs" (--method barbs) takes neither a direction nor a min_jump in percent. '
                "Leave the method out."
            )
        if self.n_changes is not None and self.min_jump:
            raise ValueError(
                "n_changes asks for a fixed number of changes, and min_jump may leave fewer. Give one of them."
            )

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Return the options among a function's arguments."""
        return cls(**{option.name: arguments[option.name] for option in fields(cls) if option.name in arguments})

    def arguments(self) -> dict[str, Any]:
        """Return the options by name."""
        return dict(vars(self))

    @property
    def kinds(self) -> tuple[str, ...]:
        """The names of what may change; none if that is a function or a model."""
        return self.change if isinstance(self.change, tuple) else (self.change,) if isinstance(self.change, str) else ()

    @property
    def periods(self) -> tuple[float, ...]:
        """The periods of the season; none while it is "auto"."""
        season: Any = self.season
        return season if isinstance(season, tuple) else () if season in (None, "auto") else (season,)

    @property
    def is_published(self) -> bool:
        """Whether the method is the paper's."""
        return self.method == "barbs"

    @property
    def is_relative(self) -> bool:
        """Whether min_jump is a share of the level before each change."""
        return isinstance(self.min_jump, str)

    @property
    def least_jump(self) -> float:
        """min_jump in the data's units or as that share; 0 without one."""
        return float(self.min_jump[:-1]) / 100 if isinstance(self.min_jump, str) else self.min_jump or 0.0

    @property
    def wants_turns(self) -> bool:
        """Whether the answer is to be the main turns. The search is then the same as with no n_changes."""
        return self.n_changes == "auto"

    @property
    def fixed_count(self) -> int | None:
        """The number of changes that the search must leave, if one was given."""
        return None if isinstance(self.n_changes, str) else self.n_changes

    def settled(self, method: Method, search: Search) -> "Options":
        """Return the options with a method and a search in place of "auto"."""
        chosen, settled = {"method": method, "search": search}, copy(self)
        # `replace` would check every option again, and a batch comes here for each of its series.
        vars(settled).update({name: value for name, value in chosen.items() if getattr(self, name) == "auto"})
        return settled

    def check_length(self, n: int, terms: int = 1) -> None:
        """Raise unless a series of ``n`` values can be analysed, with so many ``terms`` fitted to each segment."""
        if n < MIN_LENGTH:
            values = "1 value" if n == 1 else f"{n} values"
            raise ValueError(f"The series has {values}, and at least {MIN_LENGTH} are needed. Give a longer one.")
        if n > MAX_LENGTH:
            raise ValueError(f"The series has {n:,} values; the limit is {MAX_LENGTH:,}. Average it or split it.")
        if self.window is not None and n < 2 * self.window + 2:
            raise ValueError(
                f"A window of {self.window} is too large for {n} values. "
                f"Use at most {(n - 2) // 2}, or leave the window out to have it chosen."
            )
        if self.min_size is not None and n < 2 * self.min_size:
            raise ValueError(
                f"A min_size of {self.min_size} leaves no room for a change in {n} values. Use at most {n // 2}."
            )
        least = FORCED_SIZE + terms - 1
        size = max(self.min_size or 0, least)
        if self.fixed_count is not None and n < (self.fixed_count + 1) * size:
            raise ValueError(
                f"{self.n_changes} changes do not fit in {n} values with segments of at least {size}. "
                f"Give n_changes of at most {n // size - 1}{', or a smaller min_size' if size > least else ''}."
            )


def default_change(change: Change | None, method: Any) -> Change:
    """Return what may change: if that was left out, anything; but the mean if a method was named."""
    return change if change is not None else "auto" if method == "auto" else "mean"


def check_fdr(fdr: Any, options: Options) -> float | None:
    """Return a batch's false discovery rate, if it has one; or raise."""
    if fdr is None:
        return None
    if options.n_changes is not None:
        raise ValueError(
            "fdr (--fdr) reports only the series with a proved change, and n_changes (--n-changes) reports changes "
            "whether they are proved or not. Give one of them."
        )
    return check_probability("fdr", fdr, 0.05)
