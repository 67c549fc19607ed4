"""What else ``change="auto"`` sees, in the residuals of its answer. Each remark is another kind's test."""

from collections.abc import Iterator

import numpy as np

from barbs_jax._api import passing
from barbs_jax._forms.patterns import first_test
from barbs_jax._inputs.observed import Observed
from barbs_jax._kernels.twins import quietly
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options
from barbs_jax._results.findings import Findings
from barbs_jax._seasons.adjusting import long_cycle_note

_PLAIN = 1e-4  # the level of those tests. A remark is an aside, and so must seldom be wrong.
_LONGEST = 2**16  # cells, beyond which a test would take longer than the answer itself
_RATIO = 2.0  # of spreads, that is plain to the eye. Less would remark on the clusters of GARCH noise.
_PATTERN = 'The seasonal pattern also changes, near {place}. To look at that, give change="season" (--change season).'
_SPREAD = 'The spread {verb} at {place}{how}; change="variance" (--change variance) tests that.'


def on_shut_phases(observed: Observed) -> tuple[str, ...]:
    """Return a sentence if some values were dropped for being always 0 at their phase."""
    shut = f"The series is always 0 at some times of its cycle. Those {observed.shut:,} values count as missing"
    return (f"{shut}, so its levels are those of the other times.",) * bool(observed.shut)


def _on_spread(result: Findings, residuals: Observed) -> Iterator[str]:
    """Yield a sentence on the plainest change in the size of some residuals. A long series' are thinned."""
    rows = np.arange(0, len(residuals.values), -(-residuals.values.size // _LONGEST))
    thinned = residuals.among(rows)
    found = passing.concluded(thinned, kind_of(Options(change="variance", alpha=_PLAIN), thinned.width), 0).outcome
    # The squared mean root of the moves is a scale that neither wandering, a heavy tail nor many ties upset.
    roots = np.sqrt(np.abs(np.diff(thinned.values.reshape(len(rows), -1), axis=0)))
    scales = np.array([np.nanmean(each, axis=0) ** 2 for each in np.split(roots, found.location - 1)])
    ratios = np.where(found.affected, np.nan_to_num(scales[1:] / scales[:-1], nan=1, posinf=np.inf), 1)
    if (factors := np.maximum(ratios, 1 / ratios)).max(initial=0) >= _RATIO:
        at = change, column = np.unravel_index(factors.argmax(), factors.shape)
        how = f", by a factor of about {float(f'{factors[at]:.2g}'):,g}" if factors[at] < np.inf else ""
        verb, place = "grows" if ratios[at] > 1 else "shrinks", result._cut.place(rows[found.location[change]])
        where = f"In column {result.columns[column]}: " if result.columns else ""
        yield where + _SPREAD.format(verb=verb, place=place, how=how)


@quietly()
def remarks(result: Findings) -> tuple[str, ...]:
    """Say if a cycle is too long for a season, and if the pattern or the spread changes. A family settles both."""
    observed, cut = result._data(), result._cut
    found = list(filter(None, [*on_shut_phases(observed), long_cycle_note(observed)]))
    if result._kind.shapes.has_link:
        return tuple(found)
    values, fit, shift = observed.values, observed.present(result.fitted()), result._model.shift
    if shift is not None:  # growth is noisy by percentages
        values, fit = np.log(values + shift), np.log(fit + shift)
    residuals = values - fit
    residuals[np.abs(residuals) <= 1e-12 * np.nanmax(np.abs(values), axis=0, initial=0)] = 0  # which is rounding
    if observed.periods and not observed.names and len(residuals) <= _LONGEST:
        quiet = np.where(np.isin(np.arange(len(residuals)), cut.outliers), 0, residuals)
        test, row = first_test(
            kind_of(Options(change="season", season=observed.periods), 1), observed._replace(values=values), quiet
        )
        found += [_PATTERN.format(place=cut.place(row))] if test.pvalue < _PLAIN else []
    if np.isinf(residuals).any():
        return tuple(found)
    return *found, *_on_spread(result, Observed(residuals, observed.positions, observed.axis, None, observed.names))
