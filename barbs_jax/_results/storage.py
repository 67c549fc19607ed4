"""A detection as JSON data and back. docs/formats.md describes the format, which every later release must read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from barbs_jax import _own_model
from barbs_jax._drivers.records import RECORD
from barbs_jax._fits.estimates import Estimates
from barbs_jax._fits.lines import Lines
from barbs_jax._fits.model import Fit
from barbs_jax._fits.segmentation import Marked
from barbs_jax._forms.fitting import form_of
from barbs_jax._inputs.observed import Observed, Regressors
from barbs_jax._kinds.lookup import kind_of
from barbs_jax._options import Options
from barbs_jax._results.findings import Findings
from barbs_jax._results.tabulation import segment_columns
from barbs_jax._time.labels import Axis

FORMAT_VERSIONS = (1, 2, 3, 4, 5, 6, 7)
_ESTIMATES = {"values": float, "errors": float, "doubts": np.int32}  # the stored names of its fields


@dataclass(frozen=True)
class StoredFunction:
    """The name of the function that a stored result had as ``change``, or as its model's loss. Code is never stored."""

    name: str

    def __call__(self, *_: Any) -> Any:
        """Raise."""
        raise ValueError(f"The result was stored without the code of {self.name}. Run detect again.")


def _name(function: Any) -> str:
    return (
        function.name
        if isinstance(function, StoredFunction)
        else getattr(function, "__name__", type(function).__name__)
    )


def _stored_options(options: Options) -> dict[str, Any]:
    stored, change = options.arguments(), options.change
    if callable(change):
        stored["change"] = {"function": _name(change)}
    elif isinstance(change, _own_model.Model):
        leaves = [{"path": list(leaf.path), "shape": list(leaf.shape)} for leaf in change._layout.leaves]
        stored["change"] = {"loss": _name(change.loss), "parameters": leaves}
    elif isinstance(change, tuple):
        stored["change"] = list(change)
    stored["season"] = list(options.season) if isinstance(options.season, tuple) else options.season
    stored["known"] = options.known and list(options.known)
    return stored


def _options(stored: dict[str, Any]) -> Options:
    if isinstance(change := stored.get("change"), dict) and "loss" in change:
        leaves = (_own_model.Leaf(tuple(leaf["path"]), tuple(leaf["shape"])) for leaf in change["parameters"])
        stored = stored | {
            "change": _own_model.Model._of_layout(StoredFunction(change["loss"]), _own_model.Layout(tuple(leaves)))
        }
    elif isinstance(change, dict):
        stored = stored | {"change": StoredFunction(change["function"])}
    return Options(**stored)


def _strict(values: Any) -> list[Any]:
    """Return an array as lists, with null for what is not finite."""
    if isinstance(values, list):
        return values
    return (
        np.where(np.isfinite(values), values.astype(object), np.array(None)) if values.dtype.kind == "f" else values
    ).tolist()


def _records(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*map(_strict, columns.values()), strict=True)]


def _stored_estimates(found: Estimates | None) -> dict[str, Any] | None:
    return found and dict(zip(_ESTIMATES, map(_strict, found), strict=True))


def _estimates(stored: dict[str, Any] | None) -> Estimates | None:
    return Estimates(*(np.array(stored[name], dtype) for name, dtype in _ESTIMATES.items())) if stored else None


def _stored_model(result: Findings, include_data: bool) -> dict[str, Any]:
    """Return the trend, the season and the regressors. A season that repeats exactly is given for one cycle."""
    seasonal, lines, times, unit, per_unit, terms, _, _, outline, shift, pieces, exposure, is_counted = result._model
    if seasonal is not None:
        cycle = seasonal[: round(result._options.periods[-1])]
        seasonal = cycle if np.array_equal(np.resize(cycle, seasonal.shape), seasonal) else seasonal
    regressors = result._data().regressors if include_data else None
    return {
        "chosen": result._chosen,
        "seasonal": None if seasonal is None else _strict(seasonal),
        "lines": lines and _records(lines._asdict()),
        "outline": outline and _records(outline._asdict()),
        "shift": shift,
        "exposure": None if exposure is None else _strict(exposure),
        "counted": is_counted,
        "pieces": pieces
        and {
            "quantities": {name: _strict(table) for name, table in pieces[0].items()},
            "estimates": _stored_estimates(pieces[1]),
        },
        "times": None if times is None else times.tolist(),
        "time_unit": unit,
        "steps_per_unit": per_unit,
        "terms": list(terms),
        "regressors": regressors and regressors.values.tolist(),
    }


def _lines(stored: list[dict[str, Any]] | None) -> Lines | None:
    if not stored:
        return None
    return Lines(
        *(np.array([line[name] for line in stored], int if name == "start" else float) for name in Lines._fields)
    )


def _model(stored: dict[str, Any] | None, length: int) -> Fit:
    if stored is None:
        return Fit()
    seasonal, times = (
        None if stored[name] is None else np.array(stored[name], float) for name in ("seasonal", "times")
    )
    pieces = stored.get("pieces")
    lines, outline = (_lines(stored.get(name)) for name in ("lines", "outline"))
    seasonal = None if seasonal is None else np.resize(seasonal, (length, *seasonal.shape[1:]))
    return Fit(
        seasonal,
        lines,
        times,
        stored["time_unit"],
        stored["steps_per_unit"],
        tuple(stored["terms"]),
        outline=outline,
        shift=stored.get("shift"),
        exposure=stored.get("exposure") and np.array(stored["exposure"], float),
        is_counted=stored.get("counted", False),
        pieces=pieces
        and (
            {name: np.array(table, float) for name, table in pieces["quantities"].items()},
            _estimates(pieces["estimates"]),
        ),
    )


def to_dict(result: Findings, include_data: bool) -> dict[str, Any]:
    """Return the result as JSON data."""
    axis, ends = result._axis, result._rounded_intervals.ravel()
    close = result.tests[result.tests.borderline]
    named = [
        result._bounds,
        result._bounds[1:] - 1,
        ends,
        result.outliers,
        result.refined,
        result.turns,
        result._hidden,
    ]
    labelled, end_labels = np.concatenate([*named, close.start, close.stop - 1]), axis.as_json(ends)
    return {
        "format_version": FORMAT_VERSIONS[-1],
        "name": result.name,
        "n": result.n,
        "dropped": result.dropped,
        "window": result.window,
        "bootstrap": result.bootstrap,
        "changepoints": result.changepoints.tolist(),
        "labels": axis.as_json(result.changepoints),
        "jumps": _strict(result.jumps),
        "jump_intervals": _strict(result.jump_intervals),
        "pvalues": result.pvalues.tolist(),
        "refined": result.refined.tolist(),
        "intervals": result.intervals.tolist(),
        "interval_labels": [end_labels[at : at + 2] for at in range(0, len(ends), 2)],
        "flags": list(result.flags),
        "segments": _records(segment_columns(result, axis.as_json)),
        "tests": _records({name: result.tests[name] for name in result.tests.dtype.names or ()}),
        "model_warning": result.model_warning,
        "outliers": result.outliers.tolist(),
        "turns": result.turns.tolist(),
        "other_way": result._hidden.tolist(),
        "sizes": {name: _strict(table) for name, table in result._sizes.items()},
        "signs": result._signs.tolist(),
        "step_seconds": result._step,
        "columns": result.columns and list(result.columns),
        "affected": result.affected.tolist(),
        "gaps": result._gaps,
        "outlier_cells": result._marked.spikes.tolist(),
        "mean_steps": result._marked.steps.tolist(),
        "model": _stored_model(result, include_data),
        "range": None if result._range is None else result._range.tolist(),
        "pull": result._stored.get("pull"),
        "remarks": list(result._remarks),
        "wanders": bool(result._wanders),
        "estimates": _stored_estimates(result._model.estimates),
        "options": _stored_options(result._options),
        "axis": axis.to_dict(None if include_data else labelled),
        "values": _strict(result._values()) if include_data else None,
    }


def _fields(stored: dict[str, Any]) -> dict[str, Any]:
    def column(name: str, kind: type) -> np.ndarray:
        return np.array([segment[name] for segment in stored["segments"]], kind)

    names = tuple(stored.get("columns") or ())
    kind = kind_of(_options(stored["options"]), len(names) or 1)
    axis, observed = Axis.from_dict(stored["axis"], stored["n"] + stored["dropped"]), None
    if stored["values"] is not None:
        values = np.array(stored["values"], float)
        present = ~np.isnan(values).reshape(len(values), -1).all(1)
        observed = Observed(
            values[present], None if present.all() else np.flatnonzero(present), axis, stored["name"], names
        )
    model = _model(stored.get("model"), axis.length)
    change = kind.options.change
    parameters = tuple(change._layout.names) if isinstance(change, _own_model.Model) else ()
    model = model._replace(estimates=_estimates(stored.get("estimates")), parameters=parameters)
    if observed is not None and model.exposure is not None:
        exposure = observed.present(model.exposure)
        values = observed.values / exposure if model.is_counted else observed.values
        observed = observed._replace(values=values, exposure=exposure, is_counted=model.is_counted)
    if observed is not None and model.terms:
        observed = observed._replace(regressors=Regressors(np.array(stored["model"]["regressors"]), model.terms[1:]))
    per_change = ("changepoints", "refined", "intervals", "pvalues", "flags")
    if {len(stored[name]) for name in per_change} != {len(stored["segments"]) - 1}:
        raise ValueError("its lists differ in length")
    tests = [
        tuple(np.inf if test[key] is None else test[key] for key in RECORD.names or ()) for test in stored["tests"]
    ]
    count, own = len(stored["changepoints"]), [each.name for each in kind.quantities]
    dated = [f"{own[0]}_per_{model.unit}"] if model.unit else []
    quantities = {name: column(name, float).reshape(count + 1, -1) for name in ("mean", "std", *own, *dated)}
    width = quantities["mean" if form_of(kind).is_of_columns else own[0]].shape[1]
    turns, limits = stored.get("turns") or (stored.get("main_turns") or {}).get("positions", []), stored.get("range")
    return {
        "changepoints": np.array(stored["changepoints"], np.int64),
        "refined": np.array(stored["refined"], np.int64),
        "intervals": np.array(stored["intervals"], float).reshape(-1, 2),
        "pvalues": np.array(stored["pvalues"], float),
        "flags": tuple(stored["flags"]),
        "means": column("mean", float),
        "affected": np.array(stored.get("affected", [True] * count), bool).reshape(count, width),
        "columns": names or None,
        "_marked": Marked(
            *(np.array(stored.get(key, []), np.int64).reshape(-1, 2) for key in ("outlier_cells", "mean_steps"))
        ),
        "window": stored["window"],
        "bootstrap": stored["bootstrap"],
        "tests": np.array(tests, RECORD).view(np.recarray),
        "name": stored["name"],
        "outliers": np.array(stored["outliers"] if stored["format_version"] > 1 else [], np.int64),
        "_model": model,
        "_chosen": "model" in stored and stored["model"]["chosen"],
        "_wanders": stored.get("wanders", False),
        "turns": np.setdiff1d(turns, stored["changepoints"]).astype(np.int64),
        "_remarks": tuple(stored.get("remarks", ())),
        "_sizes": {name: np.array(table, float) for name, table in stored.get("sizes", {}).items()},
        "_signs": np.array(stored.get("signs", [0] * (len(names) or 1))),
        "_hidden": np.array(stored.get("other_way", []), np.int64),
        "_step": stored.get("step_seconds"),
        "_counts": column("n", np.int64),
        "_options": kind.options,
        "_axis": axis,
        "_observed": observed,
        "_stored": {
            "quantities": quantities,
            "gaps": stored.get("gaps", 0),
            "pull": stored.get("pull"),
            "range": limits and np.array(limits, float),
            "model_warning": stored["model_warning"],
        },
    }


def fields_from_dict(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of the `Detection` that was stored."""
    if not isinstance(stored, dict) or "format_version" not in stored:
        raise ValueError("This is not a stored result: it has no format_version. Pass what to_dict() returned.")
    if stored["format_version"] not in FORMAT_VERSIONS:
        raise ValueError(
            f"The result has format version {stored['format_version']!r}, and this release reads versions "
            f"1 to {FORMAT_VERSIONS[-1]}. Upgrade barbs-jax."
        )
    try:
        return _fields(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"The stored result is damaged ({error!r}). Restore it, or run detect again.") from error
