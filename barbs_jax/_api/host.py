"""The host entry points."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from jax.sharding import Mesh

from barbs_jax._api.batch_checks import checked_batch, checked_groups
from barbs_jax._api.batch_result import BatchResult
from barbs_jax._api.checks import checked, searched
from barbs_jax._api.cusum_result import CusumTest
from barbs_jax._api.detection import Detection
from barbs_jax._api.window_scan import WindowScan
from barbs_jax._diagnostics.of_mean import ModelWarning
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers import batch, single
from barbs_jax._drivers.devices import gather, mesh_devices, refuse_jit, together
from barbs_jax._drivers.keys import Key, host_words
from barbs_jax._inputs.observed import MISSING, Missing, Observed
from barbs_jax._kinds.contest import CANDIDATES, choose
from barbs_jax._options import Bootstrap, Change, Method, Options, Quantiles, Search, Season, check_choice, check_count


def _candidates(options: Options) -> dict[str, Options]:
    """Return the options of each analysis to run, by name: one, or those that auto chooses among."""
    if options.change != "auto":
        return {"": options}
    return {change: replace(options.resolved(1), change=change) for change in CANDIDATES}  # type: ignore[arg-type]


def _detection(observed: Observed, key: Key, options: Options) -> Detection:
    candidates = _candidates(options)
    outcomes = {name: single.analyse(searched(observed, each), key, each) for name, each in candidates.items()}
    name = choose(observed, outcomes)
    return Detection._from_outcome(outcomes[name], observed, candidates[name], chosen=bool(name))


def detect(
    x: Any,
    *,
    change: Change = Options.change,
    season: Season = None,
    regressors: Any = None,
    q: float = Options.q,
    alpha: float = Options.alpha,
    window: int | None = None,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: float | None = None,
    n_changes: int | None = None,
    confidence: float = Options.confidence,
    method: Method = Options.method,
    search: Search = Options.search,
    bootstrap: Bootstrap = Options.bootstrap,
    missing: Missing = "raise",
    key: Key = 0,
    quantiles: Quantiles = Options.quantiles,
    time: Any = None,
) -> Detection:
    """Find where a series changes. A change point k splits it into ``x[:k]`` and ``x[k:]``.

    Args:
        x: One series in time order, or n rows by p columns that are searched together: a list, an array, or a pandas,
            polars, Arrow or xarray container.
        change: What may change: ``"mean"``, ``"variance"``, ``"autocorrelation"``, ``"quantile"``, ``"correlation"``
            or ``"distribution"``; a tuple of these; or a JAX function from the data to n rows of features. For one
            series also ``"trend"``, ``"drift"``, ``"regression"``, or ``"auto"``, which chooses among mean, trend and
            drift and finds the season.
        season: The steps in a cycle that is to be allowed for; several; or ``"auto"``. ``()`` stops auto's search.
        regressors: For ``"regression"``, a frame or an array with a row for each value. An intercept is added.
        q: The quantile that may change.
        alpha: The budget for the chance of any false change.
        window: The block length that captures the noise's dependence. By default the method chooses it.
        n_resamples: Bootstrap resamples per test. A test with a very small level draws more.
        min_length: The shortest segment that is searched further. By default 2 window + 1, or 6 if calibrated.
        min_size: No segment of the answer is shorter.
        min_jump: Changes smaller than this, in the data's units, are not reported.
        n_changes: Report the best so many changes, significant or not, each with its p-value.
        confidence: The coverage of the intervals.
        method: ``"barbs"`` as published, or ``"calibrated"``, which holds ``alpha`` better and sets spikes aside.
            ``"auto"`` is the first for the mean of one series with no season, and the second otherwise.
        search: ``"binary"``, or ``"seeded"``, which also finds short segments. ``"auto"`` goes likewise.
        bootstrap: The engine for the mean of one series: ``"direct"``, ``"compressed"`` or ``"auto"``.
        missing: ``"raise"``, or ``"drop"`` to analyse the values present. Positions still refer to ``x``.
        key: An integer seed or a JAX key. The same key gives the same answer.
        quantiles: Whether the intervals' quantiles are ``"simulated"`` or ``"exact"``.
        time: A label for each value, such as dates. By default a pandas index.

    Warns:
        ModelWarning: If the residuals show a missed step or a spike, or that the model does not fit.
    """
    refuse_jit("detect")
    options = Options.among(locals())
    result = _detection(checked(x, options, missing, time, regressors), key, options)
    if result.model_warning:
        warnings.warn(result.model_warning, ModelWarning, stacklevel=2)
    return result


def cusum_test(
    x: Any,
    *,
    change: Change = Options.change,
    season: Season = None,
    regressors: Any = None,
    q: float = Options.q,
    alpha: float = Options.alpha,
    window: int | None = None,
    n_resamples: int = Options.n_resamples,
    method: Method = Options.method,
    bootstrap: Bootstrap = Options.bootstrap,
    missing: Missing = "raise",
    key: Key = 0,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> CusumTest:
    """Test whether the mean, or what ``change`` names, is constant. This is the first test of `detect`, at level alpha.

    The options are those of `detect`. ``mesh`` spreads the resamples over its devices without changing the result.
    ``progress`` shows or hides a progress bar; by default long runs show one in a terminal or notebook.
    """
    refuse_jit("cusum_test")
    with together(devices := mesh_devices(mesh)):
        options = Options.among(locals())
        if change == "auto":
            raise ValueError('One test needs one model. Give change="mean", "trend" or "drift", or use detect.')
        observed = checked(x, options, missing, regressors=regressors)
        with progress_bar("Resampling", options.n_resamples, progress) as advance:
            outcome = single.first_test(searched(observed, options), key, options, devices, advance)
    return CusumTest._from_outcome(outcome, observed, options)


def detect_batch(
    xs: Any,
    *,
    by: Any = None,
    time: Any = None,
    column: Any = None,
    change: Change = Options.change,
    season: Season = None,
    regressors: Any = None,
    q: float = Options.q,
    alpha: float = Options.alpha,
    window: int | None = None,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: float | None = None,
    n_changes: int | None = None,
    confidence: float = Options.confidence,
    method: Method = Options.method,
    search: Search = Options.search,
    bootstrap: Bootstrap = Options.bootstrap,
    missing: Missing = "raise",
    key: Key = 0,
    quantiles: Quantiles = Options.quantiles,
    group_size: int = 32,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> BatchResult:
    """Run `detect` on the rows of a 2-D array, the columns of a DataFrame, a 3-D array of tables, or a list.

    With ``by``, it is a long table in any order of rows. ``by``, ``time``, ``column`` and ``regressors`` then name its
    columns, and the series come in the order of their groups' keys. Otherwise ``regressors`` is one table for all the
    series, or a 3-D array or a list with one for each.

    Series i gets the key ``jax.random.fold_in(key, i // group_size)``, so groups of series share their multipliers;
    a ``group_size`` of 1 makes all independent. ``mesh`` spreads the series over its devices without changing the
    results. A bad series is named in a warning and in ``status`` and ``errors``, and the others are analysed.
    """
    refuse_jit("detect_batch")
    with together(devices := mesh_devices(mesh)):
        options = Options.among(locals())
        group_size = check_count("group_size", group_size)
        check_choice("missing", missing, MISSING)
        host_words(key)
        gather(None, devices)  # all are sound so far, so all will collect an array that is sharded over them
        if by is not None:
            series = checked_groups(xs, (by, time, column), options, missing, regressors)
        elif time is None and column is None:
            series = checked_batch(xs, options, missing, regressors)
        else:
            raise ValueError("time and column name the columns of a long table. Give by too, or leave them out.")
        jobs = []
        good = {index: each for index, each in series.others.items() if isinstance(each, Observed)}
        for candidate in _candidates(options).values():
            others = {index: searched(each, candidate) for index, each in good.items()}
            jobs += batch.jobs_for(series.table, series.rows, key, group_size, candidate, devices)
            jobs += batch.jobs_for(others, np.array(list(others), int), key, group_size, candidate, devices)
        with progress_bar("Detecting", sum(len(job.members) for job in jobs), progress) as advance:
            result = BatchResult(series, jobs, batch.run(jobs, devices, advance), options)
    if result.errors:
        index, message = next(iter(result.errors.items()))
        count = f"{len(result.errors)} of {len(result)} series were not analysed; see errors."
        warnings.warn(f"{count} Series {result._name(index)}: {message}", RuntimeWarning, stacklevel=2)
    return result


def scan_windows(
    x: Any,
    *,
    windows: Iterable[int] | None = None,
    change: Change = Options.change,
    season: Season = None,
    regressors: Any = None,
    q: float = Options.q,
    alpha: float = Options.alpha,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: float | None = None,
    n_changes: int | None = None,
    confidence: float = Options.confidence,
    method: Method = Options.method,
    search: Search = Options.search,
    bootstrap: Bootstrap = Options.bootstrap,
    missing: Missing = "raise",
    key: Key = 0,
    quantiles: Quantiles = Options.quantiles,
    time: Any = None,
) -> WindowScan:
    """Run `detect` with each of several windows and the same key, to show how much the answer depends on the window.

    By default the windows are up to a dozen, from 1 to twice the automatic one.
    """
    refuse_jit("scan_windows")
    options = Options.among(locals())
    observed = checked(x, options, missing, time, regressors)
    if change == "auto":
        options = _detection(observed, key, options)._options
    n, automatic = len(observed.values), single.automatic_window(searched(observed, options), options)
    if windows is None:
        widest = min(max(2 * automatic, 6), (n - 2) // 2)
        steps = range(1, widest + 1) if widest <= 12 else (round(widest ** (step / 10)) for step in range(11))
        windows = {automatic, *steps}
    if not isinstance(windows, Iterable):
        raise TypeError(f"windows must be several whole numbers, such as range(1, 9), not {windows!r}.")
    chosen = sorted({check_count("window", window) for window in windows})
    if not chosen:
        raise ValueError("windows is empty. Give at least one, such as range(1, 9).")
    replace(options, window=chosen[-1]).check_length(n)
    return WindowScan(
        {window: _detection(observed, key, replace(options, window=window)) for window in chosen}, automatic
    )
