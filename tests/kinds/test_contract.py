"""What every kind of change promises, at every entry point that it supports. Registering a kind adds it here."""

import json
import pickle
import re
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import registered
from helpers import STRICT, assert_lowers, assert_rare, assert_same_answer, main
from registered import JOINABLE, KINDS, record

import barbs_jax as bx
from barbs_jax._drivers import schedule

pytestmark = pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
N, AT, NEAR = 480, 280, 40


def table(x):
    """Return a series as the second of two columns, and a table as it is."""
    return x if x.ndim > 1 else np.column_stack([np.random.default_rng(9).standard_normal(N), x])


def all_joined(noise, after, size=5):
    return {"x": table(noise[:, 0] + size * after), "change": JOINABLE}


def a_function(noise, after, size=5):
    return {"x": noise[:, 0] + size * after, "change": jnp.asarray}


EXAMPLES = registered.EXAMPLES | {"joined": all_joined, "function": a_function}


class Example(NamedTuple):
    x: np.ndarray
    options: dict
    kind: object

    @classmethod
    def of(cls, name, seed=0):
        noise = np.random.default_rng(seed).standard_normal((N, 2))
        options = {"change": name, "alpha": STRICT} | EXAMPLES[name](noise, np.arange(N) >= AT)
        return cls(options.pop("x"), options, record(**options))

    def detect(self, x=None, **options):
        return bx.detect(self.x if x is None else x, **self.options | options)

    def joined(self):
        """Return its data as a table, under all the kinds that can be joined."""
        return Example.of("joined")._replace(x=table(self.x))


def each_kind(condition=lambda kind: True):
    names = [name for name in EXAMPLES if condition(Example.of(name).kind)]
    return pytest.mark.parametrize("example", list(map(Example.of, names)), ids=names)


def assert_found(result):
    assert result.changepoints == pytest.approx([AT], abs=NEAR)
    assert result.significant.all()


@pytest.mark.parametrize("name", EXAMPLES)
def test_its_example_gives_one_change_with_an_interval_that_covers_it(name):
    def is_wrong(seed):
        result = Example.of(name, seed).detect(key=seed, confidence=0.99)
        return (
            result.changepoints != pytest.approx([AT], abs=NEAR)
            or not result.intervals[0, 0] <= AT <= result.intervals[0, 1]
        )

    assert_rare(is_wrong, 0.1)


@each_kind()
def test_segments_and_residuals_are_those_of_the_data(example):
    result = example.detect()
    segments, columns = result.segments(), (example.x - result.seasonal).reshape(N, -1)
    assert (segments.start.tolist(), segments.n.sum()) == ([0, *result.changepoints], N)
    kept = np.ma.array(columns)
    kept[result.outliers if not callable(example.kind.options.change) else []] = np.ma.masked
    np.testing.assert_allclose(
        result.means.reshape(2, -1), [part.mean(0) for part in np.split(kept, result.changepoints)]
    )
    np.testing.assert_allclose(result.fitted() + result.residuals(), example.x, atol=1e-9)
    assert np.isfinite(segments.select_dtypes("number")).all(axis=None)
    assert result.to_frame().changepoint.tolist() == result.changepoints.tolist()


@each_kind()
def test_a_constant_has_no_change(example):
    assert not len(example.detect(np.full_like(example.x, 0.1)).changepoints)


@each_kind()
def test_units_and_offsets_do_not_matter(example):
    expected = example.detect()
    for changed in (example.x + 1e6, example.x * 1e-30, (example.x - 7) * 1e30):
        assert_same_answer(example.detect(changed), expected, tolerance=1e-3)


@each_kind()
def test_missing_rows_are_refused_or_dropped_and_positions_stay_the_callers(example):
    x = example.x.copy()
    x[20:50] = np.nan
    with pytest.raises(ValueError, match="missing value"):
        example.detect(x)
    assert_found(result := example.detect(x, missing="drop"))
    assert (result.dropped, len(result.fitted())) == (30, N)


@each_kind()
def test_a_season_is_allowed_for(example):
    wave = 20 * np.sin(2 * np.pi * np.arange(N) / 12)
    assert_found(result := example.detect((example.x.T + wave).T, season=12))
    assert np.abs(result.seasonal.T - wave).mean() < 2


@each_kind(lambda kind: kind.name in JOINABLE)
def test_a_table_names_the_columns_that_changed(example):
    result = example.joined().detect()
    assert_found(result)
    assert result.affected[0, 1]
    assert result.affected[0, 0] == (example.x.ndim > 1)
    assert {f"mean_{column}" for column in result.columns} < set(result.segments())


@each_kind()
def test_a_batch_agrees_with_detect(example):
    series = [example.x, 3 - example.x * 2, example.x[:5]]
    with pytest.warns(RuntimeWarning, match="1 of 3 series were not analysed"):
        batch = bx.detect_batch(series, key=5, **example.options)
    for x, result in zip(series[:2], (batch[0], batch[1]), strict=True):
        assert result.to_dict() == example.detect(x, key=jax.random.fold_in(jax.random.key(5), 0)).to_dict()


@each_kind(lambda kind: not kind.rivals and len(kind.options.kinds) < 2)
@pytest.mark.slow
def test_a_mapped_trace_agrees_with_detect(example):
    xs = np.stack([example.x, 3 - 2 * example.x, example.x], dtype=np.float32)
    xs[1, 40] += 500  # a spike
    masks = np.ones((3, N), bool)
    masks[2, [*range(3), *range(17, N, 23), *range(N - 90, N)]] = False
    xs[~masks] = np.nan
    results = jax.vmap(lambda x, mask: bx.detect_padded(x, mask=mask, key=0, max_changepoints=5, **example.options))(
        xs, masks
    )
    expected = example.detect(xs[2], missing="drop")
    assert results.changepoints[2].tolist() == [*expected.changepoints, *[N] * 4]
    np.testing.assert_allclose(results.jumps[2, :1], expected.jumps, atol=0.1 if expected.season else 1e-3, rtol=1e-3)
    close = partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-3)
    for row, expected in enumerate(map(example.detect, xs[:2])):
        found = jax.tree.map(lambda field, row=row: np.asarray(field)[row], results)
        count = len(expected.changepoints)
        assert (found.status, found.changepoints.tolist()) == (
            bx.Status.OK,
            [*expected.changepoints, *[N] * (5 - count)],
        )
        assert count > 0 or row > 0
        assert found.affected[:count].tolist() == expected.affected.tolist()
        assert np.flatnonzero(found.outliers).tolist() == expected.outliers.tolist()
        close(found.intervals[:count], expected.intervals)
        close(found.means[: count + 1], expected.means)
        close(found.jumps[:count], expected.jumps)
        close(np.asarray(found.fitted()).clip(xs[row].min(0), xs[row].max(0)), expected.fitted())


@each_kind()
@pytest.mark.slow
def test_it_lowers_for_a_gpu_at_full_precision(example, monkeypatch):
    monkeypatch.setattr(schedule, "is_accelerator", lambda _: True)
    options = {"season": ()} | example.options if example.kind.rivals else example.options
    assert_lowers(partial(bx.detect_padded, key=0, **options), example.x.astype(np.float32))


@each_kind(lambda kind: not kind.rivals)
def test_the_first_test_alone_rejects(example):
    test = bx.cusum_test(example.x, **example.options)
    assert (test.rejected, test.location) == (True, pytest.approx(AT, abs=20))


@each_kind()
def test_known_changes_stay_and_only_the_true_one_is_significant(example):
    result = example.detect(known=[AT, 100])
    assert (result.changepoints.tolist(), result.significant.tolist()) == ([100, AT], [False, True])
    assert (result.known.all(), result.intervals.tolist()) == (True, [[100, 100], [AT, AT]])
    assert repr(bx.Detection.from_dict(json.loads(json.dumps(result.to_dict())))) == repr(result)
    # The search goes on beside one.
    assert example.detect(known=100).changepoints == pytest.approx([100, AT], abs=NEAR)


@each_kind()
def test_the_main_turn_and_the_best_change_are_its_change(example):
    assert_found(example.detect(n_changes=1))
    turns = example.detect(n_changes="auto")
    assert turns.changepoints[turns.significant] == pytest.approx([AT], abs=NEAR)


@each_kind(lambda kind: "min_jump" in kind.takes)
def test_min_jump_keeps_a_larger_change_and_drops_a_smaller(example):
    assert_found(example.detect(min_jump=0.5))
    assert not len(example.detect(min_jump=100).changepoints)


@each_kind()
def test_a_scan_of_windows_agrees_with_detect(example):
    scanned = bx.scan_windows(example.x, windows=[4], **example.options).results[4]
    assert_same_answer(scanned, example.detect(window=4, method=scanned.method))


@each_kind()
@pytest.mark.parametrize("include_data", [False, True])
def test_a_result_survives_json_and_pickle(example, include_data):
    result = example.detect(time=pd.date_range("2001-01-01", periods=N, freq="MS"))
    stored = json.loads(json.dumps(result.to_dict(include_data=include_data), allow_nan=False))
    for restored in bx.Detection.from_dict(stored), pickle.loads(pickle.dumps(result)):
        assert (restored.to_dict(include_data=include_data), repr(restored)) == (stored, repr(result))
        assert restored.segments().equals(result.segments())
        if include_data:
            np.testing.assert_array_equal(restored.fitted(), result.fitted())


@each_kind()
def test_the_plot_shows_what_changed(example):
    labels = {text.get_text() for text in example.detect().plot().get_legend().get_texts()}
    assert labels - {"affected"} > {"series", "change", "95% interval"}


@pytest.mark.parametrize("name", KINDS)
def test_the_command_agrees_with_detect(name, tmp_path, capsys):
    example = Example.of(name)
    frame, flags = pd.DataFrame(example.x).add_prefix("x"), ["--joint"] * (example.x.ndim - 1)
    for option, value in example.options.items():
        if option == "regressors":
            frame = frame.join(regressors := pd.DataFrame(value).add_prefix("z"))
            value = ",".join(regressors)  # noqa: PLW2901
        flags += [f"--{option}", str(value)]
    frame.to_csv(tmp_path / "x.csv", index=False)
    assert main(["detect", str(tmp_path / "x.csv"), "--json", "--no-cache", *flags]) == 0
    assert_same_answer(bx.Detection.from_dict(json.loads(capsys.readouterr().out)), example.detect())


def refusals(example):
    """Yield data and options that a kind's record rules out, each with a word of its error."""
    x, kind = example.x, example.kind
    for option, value in {
        "q": 0.3,
        "min_jump": 1.0,
        "regressors": np.arange(N),
        "family": "poisson",
        "joined": True,
    }.items():
        if option not in kind.takes:
            yield x, {option: value}, option
    if "regressors" in kind.takes:
        yield x, {"regressors": None}, "needs regressors"
    if "barbs" not in kind.takes:
        yield x, {"method": "barbs"}, "Leave the method out"
    if "tables" not in kind.takes:
        yield np.column_stack([x, x]), {}, "is for one series"
    if "tables" in kind.needs:
        yield x[:, 0], {}, "columns"
    yield x, {"window": N}, "too large"


ENTRY_POINTS = {
    "detect": bx.detect,
    "scan_windows": bx.scan_windows,
    "cusum_test": bx.cusum_test,
    "detect_padded": partial(bx.detect_padded, key=0),
    "detect_batch": lambda x, **options: bx.detect_batch([x], **options),
}


@each_kind()
@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_bad_options_are_refused(example, entry):
    kind = example.kind
    unsupported = entry in ("cusum_test", "detect_padded") and kind.rivals
    for x, options, word in [(example.x, {}, "r use detect")] if unsupported else refusals(example):
        if (entry, *options) not in (
            ("cusum_test", "min_jump"),
            ("cusum_test", "joined"),
            ("scan_windows", "window"),
        ):  # which they lack
            # A batch reports what is wrong with one of its series in a warning.
            with pytest.raises((ValueError, RuntimeWarning), match=re.escape(word)):
                ENTRY_POINTS[entry](x, **example.options | options)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_a_tuple_of_one_kind_is_that_kind(name, entry):
    example = Example.of(name)

    def outcome(change):
        call = partial(ENTRY_POINTS[entry], **example.options | {"change": change})
        try:
            # Too short a series shows how far a call gets, without compiling a program for it.
            x = example.x[:5] if entry in ("detect_padded", "cusum_test") else example.x
            return repr(call(x, **{"windows": [4]} if entry == "scan_windows" else {}))
        except ValueError as error:
            return str(error)

    assert outcome((name,)) == outcome(name)
