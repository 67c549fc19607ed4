"""How the analysis of one series ended."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome for one series of `detect_batch`, `detect_padded` or a watch, which hold it as an integer."""

    OK = 0
    NOT_FINITE = 1
    """The series holds NaN or infinity."""
    TOO_MANY_CHANGES = 2
    """More than ``max_changepoints`` were found. Those reported are the first found."""
    INVALID = 3
    """The series is too short, not numeric, not one column, or not what its family or its model can fit."""
    LOW_PRECISION = 4
    """A jump or an offset is so large that the noise is lost in rounding, and changes may be missed. Use float64."""
    DOUBTFUL_FIT = 5
    """In some segment a model's fit did not converge, or left a parameter undetermined. Only a trace sets it."""
    NOT_QUIET = 6
    """The history of a watch has a trend or a large change, or wanders too slowly to show a level."""
