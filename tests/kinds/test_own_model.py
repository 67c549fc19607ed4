"""A model of the user's own."""

import json
import pickle
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import STRICT, assert_holds, assert_rare, assert_same_answer
from scipy import special, stats

import barbs_jax as bx

T = np.arange(300)
NOISE, *COLUMNS = np.random.default_rng(0).standard_normal((3, 300))
Z = np.column_stack(COLUMNS)
COUNTS = np.random.default_rng(1).poisson(np.exp(2 + np.where(T < 120, -0.4, 0.4) * Z[:, 0]))


def poisson(parameters, y, z):
    rate = parameters["base"] + z @ parameters["effects"]
    return jnp.exp(rate) - y * rate


def squared(level, y, z):
    return ((y - level) ** 2).sum()


POISSON = bx.Model(poisson, {"base": 0.0, "effects": jnp.zeros(2)})


def detect(x, loss=squared, initial=0.0, **options):
    return bx.detect(x, change=bx.Model(loss, initial), alpha=STRICT, **options)


def test_a_poisson_loss_finds_what_the_family_does_and_names_what_moved():
    result = bx.detect(COUNTS, regressors=Z, change=POISSON, alpha=STRICT)
    family = bx.detect(COUNTS, regressors=Z, change="regression", family="poisson", alpha=STRICT)
    assert result.changepoints.tolist() == family.changepoints.tolist() == pytest.approx([120], abs=10)
    for own, errors, row in zip(result.parameters, result.standard_errors, family.segments().itertuples(), strict=True):
        assert own["effects"] == pytest.approx([row.coefficient_x0, row.coefficient_x1], abs=1e-3)
        assert errors["base"] == pytest.approx(row.error_intercept, rel=0.01)
    assert (result.affected.tolist(), result.to_frame().affected[0]) == ([[False, True, False]], "effects[0]")
    assert "effects[0]: " in repr(result)
    assert (family.parameters, family.standard_errors) == (None, None)


def test_a_gammas_shape_is_scipys_estimate():
    def loss(parameters, y, z):
        shape, ratio = parameters["shape"], y / parameters["mean"]
        return jax.scipy.special.gammaln(shape) - shape * (jnp.log(shape * ratio) - ratio)

    shape = np.where(T < 150, 2, 60)
    y = np.random.default_rng(2).gamma(shape, 1 / shape)
    result = detect(y, loss, {"shape": 50, "mean": 3})  # from which a full step leaves the domain
    assert result.changepoints == pytest.approx([150], abs=10)
    expected = [stats.gamma.fit(part, floc=0)[0] for part in np.split(y, result.changepoints)]
    assert [each["shape"] for each in result.parameters] == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore::barbs_jax.ModelWarning")
def test_a_growth_curve_whose_later_part_says_little_of_its_rate():
    def loss(parameters, y, z):
        return (y - parameters[0] * jax.nn.sigmoid(parameters[1] * (z[0] - parameters[2]))) ** 2

    def misses(seed):
        y = np.where(T < 200, 20, 17) * special.expit(T / 30 - 4) + np.random.default_rng(seed).normal(0, 0.5, 300)
        return detect(y, loss, [10.0, 0.5, 5.0], regressors=T / 30).changepoints != pytest.approx([200], abs=3)

    assert_rare(misses, 0.15)


def test_an_equinox_module_comes_back_as_one():
    y = np.where(T < 150, -1, 2) * Z[:, 0] + 0.3 * NOISE
    initial = eqx.nn.MLP(2, "scalar", 1, 0, key=jax.random.key(0))
    result = detect(y, lambda network, y, z: (y - network(z)) ** 2, initial, regressors=Z)
    assert result.changepoints == pytest.approx([150], abs=3)
    assert result.to_frame().affected[0] == "layers[0].weight[0, 0]"
    after = result.changepoints[0]
    effect = np.linalg.lstsq(np.column_stack([Z, np.ones(300)])[after:], y[after:])[0]
    assert float(result.parameters[1](jnp.array([1.0, 0.0]))) == pytest.approx(effect[0] + effect[2], abs=1e-5)


def test_a_table_is_passed_row_by_row_without_the_rows_that_have_gaps():
    x = np.column_stack([Z[:, 0], NOISE + 4 * (T >= 100)])
    x[5, 0] = np.nan
    result = detect(x, initial=np.zeros(2), missing="drop")
    assert (result.changepoints.tolist(), result.affected.tolist(), result.dropped) == ([100], [[False, True]], 1)
    np.testing.assert_allclose(result.parameters, [np.delete(x[:100], 5, 0).mean(0), x[100:].mean(0)])


def test_a_constant_regressor_is_the_users_own_intercept():
    result = detect(NOISE + 4 * (T >= 100), lambda p, y, z: (y - p * z) ** 2, regressors=np.ones(300))
    assert result.changepoints.tolist() == [100]


def test_units_and_offsets_do_not_matter():
    x = NOISE + 2 * (T >= 100)
    for changed in (x + 1e9, x * 1e-20, x * 1e20):
        assert_same_answer(detect(changed), detect(x), tolerance=1e-3)
    assert (detect(0 * x + 0.1).changepoints.tolist(), detect(1.0 * (T >= 100)).changepoints.tolist()) == ([], [100])


@pytest.mark.parametrize(
    ("loss", "initial", "words"),
    [
        (lambda p, y, z: (y - p) ** 2, np.zeros(2), r"scalar for one observation, not the shape \(2,\)"),
        (lambda p, y, z: None, 0.0, "one real number, not None"),
        (lambda p, y, z: z @ p, np.zeros(2), "Give regressors"),
        (lambda p, y, z: jnp.log(y - p), 0.0, "loss is nan at row 1"),
        (lambda p, y, z: jnp.exp(-p) * y**2, 0.0, "did not converge in parameter"),
        (lambda p, y, z: (y - p.sum()) ** 2, np.zeros(2), "cannot determine any"),
        (squared, {}, "holds 0 numbers"),
        (squared, np.zeros(500), "holds 500 numbers"),
        (squared, {"a": 1j}, r"initial\['a'\] does not hold real numbers"),
        ("squared", 0.0, "must be a function"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(loss, initial, words):
    with pytest.raises((ValueError, TypeError), match=words):
        detect(NOISE, loss, initial)


def test_a_parameter_that_the_loss_ignores_is_flagged():
    model, x = bx.Model(lambda p, y, z: (y - p["a"]) ** 2, {"a": 0.0, "b": 1.0}), NOISE + 4 * (T >= 100)
    with pytest.warns(bx.ModelWarning, match="cannot determine b"):
        result = bx.detect(x, change=model, alpha=STRICT)
    assert (result.changepoints.tolist(), np.isnan(list(result.standard_errors[0].values())).tolist()) == (
        [100],
        [False, True],
    )
    with pytest.warns(bx.ModelWarning, match="cannot determine b"):
        assert bx.cusum_test(x, change=model).rejected


def test_the_other_entry_points_agree_with_detect():
    options = {"regressors": Z, "change": POISSON}
    expected = bx.detect(COUNTS, **options)
    assert bx.detect_batch([COUNTS[::-1], COUNTS], **options)[1].to_dict() == expected.to_dict()
    assert bx.cusum_test(COUNTS, **options).location == pytest.approx(expected.changepoints[0], abs=3)
    assert bx.detect(COUNTS, known=[120, 200], **options).significant.tolist() == [True, False]


@pytest.mark.parametrize("include_data", [False, True])
def test_a_result_survives_json_and_pickle(include_data):
    result = bx.detect(COUNTS, regressors=Z, change=POISSON)
    stored = json.loads(json.dumps(result.to_dict(include_data=include_data), allow_nan=False))
    for restored in bx.Detection.from_dict(stored), pickle.loads(pickle.dumps(result)):
        assert (restored.to_dict(include_data=include_data), repr(restored)) == (stored, repr(result))
        assert eqx.tree_equal(restored.parameters, result.parameters)
    assert "parameter effects[0]" in {
        text.get_text() for text in result.plot().figure.findobj(lambda each: hasattr(each, "get_text"))
    }


def test_the_stored_sample_opens_whole():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "result-6-model.json").read_text())
    result = bx.Detection.from_dict(stored)
    assert_holds(result.to_dict(include_data=True), stored)
    assert [each["effects"][0] for each in result.parameters] == pytest.approx([0.2, 0.9], abs=0.25)
    with pytest.raises(ValueError, match="stored without the code of poisson"):
        result.plot_tests()


@pytest.mark.slow
def test_a_trace_agrees_with_detect_and_its_parameters_have_the_gradient_of_a_mean():
    def level_after(x):
        found = bx.detect_padded(x, key=0, max_changepoints=2, change=bx.Model(squared, 0.0), alpha=STRICT)
        return found.parameters[1], found

    x = NOISE + 4 * (T >= 100)
    gradient, found = jax.jit(jax.grad(level_after, has_aux=True))(jnp.asarray(x, jnp.float32))
    expected = detect(x)
    assert (found.status, found.changepoints.tolist()) == (bx.Status.OK, [100, 300])
    np.testing.assert_allclose(found.parameters, [*expected.parameters, 0], atol=1e-4)
    np.testing.assert_allclose(found.standard_errors[:2], expected.standard_errors, rtol=1e-3)
    np.testing.assert_allclose(gradient, (T >= 100) / 200, atol=1e-6)


@pytest.mark.slow
def test_the_optimiser_loads_only_for_a_model(start_python):
    code = "import sys, barbs_jax as bx; bx.detect(range(30), change='trend', family='poisson', n_changes=0)"
    assert (
        start_python("-W", "ignore", "-c", f"{code}; print('optimistix' in sys.modules)").communicate()[0] == "False\n"
    )


STEPPED = np.column_stack([NOISE + 8 * (T >= 100), COLUMNS[0] + 8 * (T >= 200)])


def test_a_loss_is_seen_as_it_is_at_each_call():
    def of_column(level, y, z):
        return (y[column] - level) ** 2

    def of_mixture(level, y, z):
        return (y @ mixture - level) ** 2

    mixture = np.zeros(2)
    for column, place in enumerate([100, 200]):
        mixture[:] = np.eye(2)[column]
        assert [detect(STEPPED, loss).changepoints.tolist() for loss in (of_column, of_mixture)] == [[place]] * 2


class OfMixture(eqx.Module):
    mixture: jax.Array

    def __call__(self, level, y, z):
        return (y @ self.mixture.astype(y.dtype) - level) ** 2


@pytest.mark.parametrize("make", [OfMixture, lambda each: jax.tree_util.Partial(OfMixture.__call__, OfMixture(each))])
def test_a_loss_may_be_a_pytree_of_arrays(make):
    assert [detect(STEPPED, make(each)).changepoints.tolist() for each in jnp.eye(2)] == [[100], [200]]


@pytest.mark.slow
def test_a_trace_sees_the_loss_as_it_is_too():
    def of_column(level, y, z):
        return (y[column] - level) ** 2

    model = bx.Model(of_column, 0.0)
    for column, place in enumerate([100, 200]):  # noqa: B007
        assert bx.detect_padded(STEPPED, change=model, alpha=STRICT, key=0).changepoints[0] == place


@pytest.mark.parametrize("factor", [4, 100, 1000])
def test_a_change_of_scale_is_found_however_large(factor):
    x = NOISE * np.where(T < 180, 1, factor)
    result = detect(x, lambda log_scale, y, z: log_scale + (y * jnp.exp(-log_scale)) ** 2 / 2)
    assert result.changepoints == pytest.approx([180], abs=8)
    spreads = [np.sqrt((part**2).mean()) for part in np.split(x, result.changepoints)]
    np.testing.assert_allclose(np.exp(result.parameters), spreads, rtol=1e-2)
