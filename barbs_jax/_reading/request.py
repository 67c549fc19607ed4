"""The user's choices of what to read, as one value that every stage of reading is given.

A field that is left at its default lets the reader decide from the file. This module imports nothing heavy, so the
command line can check its flags before pandas loads.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Request:
    """What to read. The fields are the command line's flags."""

    column: list[str] = field(default_factory=list)
    joint: bool = False
    by: list[str] = field(default_factory=list)
    regressors: list[str] = field(default_factory=list)
    exposure: str | float | None = None  # a column, or one number for all the rows
    time: str | None = None
    where: list[str] = field(default_factory=list)
    first: str | None = None
    last: str | None = None
    transform: str | None = None
    missing: str = "raise"
    header: int | None = None  # a line counted from 1, or 0 for no header
    rows: list[range] = field(default_factory=list)  # of lines counted from 1
    frequency: str | None = None
    na_value: list[str] = field(default_factory=list)
    censored: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    repeats: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    @property
    def beside(self) -> list[str]:
        """The columns that are read beside the values."""
        return [*self.regressors, self.exposure] if isinstance(self.exposure, str) else self.regressors

    @property
    def keeps_file_order(self) -> bool:
        """Whether --time names no column, but says to read the rows as they come or backwards."""
        return (self.time or "").casefold() in ("none", "reverse")

    @property
    def reverses(self) -> bool:
        """Whether --time says to read the rows backwards."""
        return (self.time or "").casefold() == "reverse"
