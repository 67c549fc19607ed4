"""The host entry points."""

import math
import warnings
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from jax.sharding import Mesh

from barbs_jax._api import concluding, traced_test, tracing
from barbs_jax._api.batch_checks import checked_batch, checked_groups
from barbs_jax._api.batch_preparing import prepared_batch
from barbs_jax._api.batch_result import BatchResult
from barbs_jax._api.batch_search import Searcher
from barbs_jax._api.checks import checked
from barbs_jax._api.cusum_result import CusumTest
from barbs_jax._api.detection import Detection
from barbs_jax._api.screening import screened_answers
from barbs_jax._api.window_scan import WindowScan
from barbs_jax._diagnostics import ModelWarning
from barbs_jax._display.progress import progress_bar
from barbs_jax._drivers.devices import gather, is_staging, mesh_devices, refuse_jit, together
from barbs_jax._drivers.keys import Key, host_words, key_words
from barbs_jax._inputs.observed import MISSING, Missing, Observed
from barbs_jax._kernels.twins import sums_told_to
from barbs_jax._kinds.kind import Kind
from barbs_jax._kinds.lookup import as_in_paper, check_given, kind_of
from barbs_jax._options import (
    Bootstrap,
    Change,
    Direction,
    Family,
    Method,
    MinJump,
    NChanges,
    NoiseName,
    Options,
    Quantiles,
    Search,
    Season,
    check_choice,
    check_count,
    check_fdr,
    default_change,
)


def _detection(observed: Observed, key: Key, kind: Kind) -> Detection:
    return Detection._of(concluding.concluded(observed, kind, key), observed, kind)


def _checked_as_in_paper(
    x: Any, options: Options, missing: Missing, time: Any, regressors: Any, exposure: Any
) -> tuple[Observed, Kind]:
    """Check the data, and take the paper's method for the mean of one series unless another is named."""
    observed, _ = checked(x, options, missing, time, regressors, exposure)
    return observed, kind_of(as_in_paper(options, observed.width), observed.width)


def detect(
    x: Any,
    *,
    change: Change | None = None,
    season: Season = None,
    regressors: Any = None,
    family: Family = Options.family,
    exposure: Any = None,
    joined: bool = False,
    known: Any = None,
    noise: NoiseName = Options.noise,
    q: float = Options.q,
    alpha: float = Options.alpha,
    window: int | None = None,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: MinJump = None,
    direction: Direction = Options.direction,
    n_changes: NChanges = None,
    confidence: float = Options.confidence,
    method: Method = Options.method,
    search: Search = Options.search,
    bootstrap: Bootstrap = Options.bootstrap,
    missing: Missing = "raise",
    key: Key = 0,
    quantiles: Quantiles = Options.quantiles,
    time: Any = None,
    progress: bool | None = None,
) -> Detection:
    """Find where a series changes. A change point k splits it into ``x[:k]`` and ``x[k:]``.

    Args:
        x: One series in time order, or n rows by p columns that are searched together: a list, an array, or a pandas,
            polars, Arrow or xarray container.
        change: What may change: ``"mean"``, ``"variance"``, ``"autocorrelation"``, ``"quantile"``, ``"correlation"``
            or ``"distribution"``; a tuple of these; or a JAX function from the data to n rows of features; or a
            `Model`. For one series also ``"trend"``, ``"drift"``, ``"regression"``, ``"season"``, or ``"auto"``, which
            chooses between the mean, a trend and growth, and finds the season. Left out, it is ``"auto"``; but the mean
            if a ``method`` is given.
        season: The steps in a cycle that is to be allowed for; several; or ``"auto"``. ``()`` stops auto's search.
        regressors: For ``"regression"`` or a `Model`, a frame or an array with a row for each value. A regression adds
            an intercept.
        family: ``"poisson"`` for counts, or ``"binomial"`` for 0 and 1 or shares; of the mean, a trend or a regression.
        exposure: With a family, a number or one for each value: the population of a count, or its trials. Levels and
            jumps are then per unit of it.
        joined: Whether the lines of a trend meet at every change.
        known: Labels or positions of changes that stay in the answer, each with the p-value of a test at that place.
        noise: ``"short"`` declares that the noise does not wander, so that every sustained move is a change.
        q: The quantile that may change.
        alpha: The budget for the chance of any false change.
        window: The block length that captures the noise's dependence. By default the method chooses it.
        n_resamples: Bootstrap resamples per test. A test with a very small level draws more.
        min_length: The shortest segment that is searched further. By default 6, or 2 window + 1 as published.
        min_size: No segment of the answer is shorter.
        min_jump: Smaller changes are not reported. It is in the data's units, or as "5%" a share of the level before.
        direction: ``"up"`` or ``"down"`` reports only rises, or only falls. The fit still follows the others.
        n_changes: Report the best so many changes, significant or not, each with its p-value. ``"auto"`` reports the
            main turns: the few changes that describe the shape of one series, with a mean, a trend or ``"auto"``.
        confidence: The coverage of the intervals.
        method: ``"barbs"`` is the paper's, for the mean of one series. ``"calibrated"`` and ``"auto"`` are ours.
        search: ``"binary"``, or ``"seeded"``, which also finds short segments; for the paper's method.
        bootstrap: The engine of the paper's method: ``"direct"``, ``"compressed"`` or ``"auto"``.
        missing: ``"raise"``, or ``"drop"`` to analyse the values present. Positions still refer to ``x``.
        key: An integer seed or a JAX key. The same key gives the same answer.
        quantiles: Whether the quantiles of the paper's intervals are ``"simulated"`` or ``"exact"``.
        time: A label for each value, such as dates. By default a pandas index.
        progress: Whether to count the work as it is done. By default long runs in a terminal or notebook do.

    Warns:
        ModelWarning: If the residuals show a missed step or a spike, or that the model does not fit.
    """
    refuse_jit("detect")
    change = default_change(change, method)
    options = Options.among(locals())
    with progress_bar("Detecting", None, progress) as advance, sums_told_to(advance):
        observed, kind = checked(x, options, missing, time, regressors, exposure)
        result = _detection(observed, key, kind)
    if result.model_warning:
        warnings.warn(result.model_warning, ModelWarning, stacklevel=2)
    return result


def cusum_test(
    x: Any,
    *,
    change: Change = Options.change,
    season: Season = None,
    regressors: Any = None,
    family: Family = Options.family,
    exposure: Any = None,
    noise: NoiseName = Options.noise,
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
    """Test whether the mean, or what ``change`` names, is constant. For the mean of one series it is the paper's test.

    The options are those of `detect`. ``mesh`` spreads the resamples over its devices without changing the result.
    ``progress`` shows or hides a progress bar; by default long runs show one in a terminal or notebook.
    Under ``jit`` or ``vmap``, the data, the key, ``alpha`` and ``window`` may be traced.
    """
    options, given = tracing.options_of(locals())
    if kind_of(options).rivals:
        raise ValueError('One test needs one model. Give change="mean", "trend" or "drift", or use detect.')
    if is_staging() or tracing.is_traced(x, regressors, exposure, key, given):
        if mesh is not None or missing != "raise":
            raise ValueError("Inside a trace, cusum_test takes neither mesh nor missing. Leave them out.")
        options, test = (
            as_in_paper(options, math.prod(np.shape(x)[1:])),
            partial(traced_test.tested, key=key_words(key)),
        )
        return tracing.traced(test, options, given, x, regressors, exposure)
    with together(devices := mesh_devices(mesh)):
        observed, kind = _checked_as_in_paper(x, options, missing, None, regressors, exposure)
        with progress_bar("Resampling", kind.options.n_resamples, progress) as advance:
            outcome = concluding.first_test(observed, kind, key, devices, advance)
    if observed.undetermined:
        warnings.warn(
            f"The data cannot determine {observed.undetermined}, so the test is blind to some changes.",
            ModelWarning,
            stacklevel=2,
        )
    return CusumTest._from_outcome(outcome, observed)


def detect_batch(
    xs: Any,
    *,
    by: Any = None,
    time: Any = None,
    column: Any = None,
    change: Change | None = None,
    season: Season = None,
    regressors: Any = None,
    family: Family = Options.family,
    exposure: Any = None,
    joined: bool = False,
    known: Any = None,
    noise: NoiseName = Options.noise,
    q: float = Options.q,
    alpha: float = Options.alpha,
    window: int | None = None,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: MinJump = None,
    direction: Direction = Options.direction,
    n_changes: NChanges = None,
    confidence: float = Options.confidence,
    method: Method = Options.method,
    search: Search = Options.search,
    bootstrap: Bootstrap = Options.bootstrap,
    missing: Missing = "raise",
    key: Key = 0,
    quantiles: Quantiles = Options.quantiles,
    fdr: float | None = None,
    group_size: int = 32,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> BatchResult:
    """Run `detect` on the rows of a 2-D array, the columns of a DataFrame, a 3-D array of tables, or a list.

    With ``by``, it is a long table in any order of rows. ``by``, ``time``, ``column``, ``regressors`` and ``exposure``
    then name its columns, and the series come in the order of their groups' keys. Otherwise ``regressors`` is one table
    for all the series, or a 3-D array or a list with one for each; and ``exposure`` likewise.

    ``fdr`` bounds the expected share of false ones among the series reported as changed; the others then report no
    change.

    Series i gets the key ``jax.random.fold_in(key, i // group_size)``, so groups of series share their multipliers;
    a ``group_size`` of 1 makes all independent. ``mesh`` spreads the series over its devices without changing the
    results. A bad series is named in a warning and in ``status`` and ``errors``, and the others are analysed.
    """
    refuse_jit("detect_batch")
    change = default_change(change, method)
    with together(devices := mesh_devices(mesh)):
        options = Options.among(locals())
        fdr = check_fdr(fdr, options)
        check_given(kind_of(options), regressors, exposure)
        group_size = check_count("group_size", group_size)
        check_choice("missing", missing, MISSING)
        host_words(key)
        gather(None, devices)  # all are sound so far, so all will collect an array that is sharded over them
        if by is not None:
            series = checked_groups(xs, (by, time, column), options, missing, regressors, exposure)
        elif time is None and column is None:
            series = checked_batch(xs, options, missing, regressors, exposure)
        else:
            raise ValueError("time and column name the columns of a long table. Give by too, or leave them out.")
        series, later = prepared_batch(series, options, devices, progress), Searcher(copy(key), group_size, {})
        now = later._replace(devices=devices, progress=progress).search
        answers, screened = (now(series, options), None) if fdr is None else screened_answers(series, options, fdr, now)
        result = BatchResult(answers, later.search, fdr, screened)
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
    family: Family = Options.family,
    exposure: Any = None,
    joined: bool = False,
    known: Any = None,
    noise: NoiseName = Options.noise,
    q: float = Options.q,
    alpha: float = Options.alpha,
    n_resamples: int = Options.n_resamples,
    min_length: int | None = None,
    min_size: int | None = None,
    min_jump: MinJump = None,
    direction: Direction = Options.direction,
    n_changes: NChanges = None,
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
    observed, kind = _checked_as_in_paper(x, Options.among(locals()), missing, time, regressors, exposure)
    n, automatic = len(observed.values), concluding.automatic_window(observed, kind)
    if windows is None:
        widest = min(max(2 * automatic, 6), (n - 2) // 2)
        steps = range(1, widest + 1) if widest <= 12 else (round(widest ** (step / 10)) for step in range(11))
        windows = {automatic, *steps}
    if not isinstance(windows, Iterable):
        raise TypeError(f"windows must be several whole numbers, such as range(1, 9), not {windows!r}.")
    chosen = sorted({check_count("window", window) for window in windows})
    if not chosen:
        raise ValueError("windows is empty. Give at least one, such as range(1, 9).")
    replace(kind.options, window=chosen[-1]).check_length(n, kind.terms)
    kinds = {window: kind_of(replace(kind.options, window=window), observed.width) for window in chosen}
    return WindowScan({window: _detection(observed, key, each) for window, each in kinds.items()}, automatic)
