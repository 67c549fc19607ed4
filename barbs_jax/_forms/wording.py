"""Numbers as a summary shows them: short, but with enough digits to show a change."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float


def number(value: float, digits: int = 4) -> str:
    """Return a number with so many digits, or whole if it has more before its point."""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def told_apart(before: float, after: float) -> tuple[str, str]:
    """Return two numbers with four digits, or with as many as show their difference."""
    with np.errstate(all="ignore"):
        extra = np.nan_to_num(np.log10(np.abs(before) / np.abs(np.float64(after) - before)), posinf=0)
    digits = int(np.clip(extra + 3, 4, 15))
    return number(before, digits), number(after, digits)


def growth_rates(
    slopes: Float[np.ndarray, " k"], unit: str | None, per_unit: float, of: str = ""
) -> tuple[str, list[str]]:
    """Return a heading, and the slopes of a logarithm as growth in percent."""
    with np.errstate(over="ignore", invalid="ignore"):
        rates = 100 * np.expm1(slopes * per_unit)
    texts = ["none" if np.isnan(rate) else f"{rate:+.3g}%" if rate < 1000 else f"{rate:+.0f}%" for rate in rates]
    return f"growth {of}per {unit or 'step'}", texts


def from_to(before: Iterable[float], after: Iterable[float]) -> list[str]:
    """Return a text such as "1.2 to 3.4" for each pair."""
    return [" to ".join(told_apart(*pair)) for pair in zip(before, after, strict=True)]


def levels_at(before: Float[np.ndarray, " k"], after: Float[np.ndarray, " k"]) -> list[str]:
    """Return the same for the levels beside some changes. A kink has one level."""
    return np.where(before == after, list(map(number, after)), from_to(before, after)).tolist()
