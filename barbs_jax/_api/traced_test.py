"""`cusum_test` inside a trace."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt32

from barbs_jax._api import padded_pass, tracing
from barbs_jax._api.cusum_result import CusumTest, is_uncounted
from barbs_jax._drivers import one_pass, traced
from barbs_jax._drivers.traced import TracedOptions
from barbs_jax._inputs.traced_inputs import TracedSeries
from barbs_jax._kinds.kind import Kind
from barbs_jax._method import entry, stages, whole
from barbs_jax._method.local import window_of
from barbs_jax._method.search import Search
from barbs_jax._status import Status


def _ours(data: TracedSeries, key: UInt32[Array, " 2"], given: TracedOptions, kind: Kind) -> dict[str, Any]:
    series, shapes, settings = padded_pass.task_of(data, given, kind)
    count, n = kind.options.n_resamples, len(data.values)
    with entry.as_numpy_does():
        found = stages.first_described(stages.described(entry.searched(series, shapes, settings)[0], shapes, settings))
        test, place, tile = whole.tested(Search(found.measured(found.cuts), key), 0, n)
        draws = lax.map(tile, jnp.arange(0, count, whole.TILE, dtype=jnp.int32)).ravel()[:count]
    pvalue, is_close = whole.counted(test, draws, settings.alpha)
    return {
        "statistic": test.statistic,
        "pvalue": pvalue,
        "borderline": is_close,
        "location": jnp.minimum(place, n - 1),
        "window": window_of(series.n, settings),
        "bootstrap": one_pass.ENGINE,
        "null_distribution": draws,
    }


@partial(jax.jit, static_argnames="kind")
def tested(data: TracedSeries, given: TracedOptions, kind: Kind, key: UInt32[Array, " 2"]) -> CusumTest:
    """Test a series that has been prepared. If it cannot be analysed, the p-value is NaN."""
    (data, status), options = tracing.sound(lax.stop_gradient(data)), kind.options
    own = traced.first_test(options, given, data.tested, key) if options.is_published else _ours(data, key, given, kind)
    alpha, count = given.given().get("alpha", options.alpha), options.n_resamples
    own["pvalue"] = pvalue = jnp.where(status == int(Status.OK), own["pvalue"], jnp.nan)
    rank, is_bound = jnp.floor(alpha * (count + 1)).astype(jnp.int32), is_uncounted(pvalue, count)
    own["pvalue_error"] = jnp.where(is_bound, 0, jnp.sqrt(pvalue * (1 - pvalue) / count))
    own["critical_value"] = jnp.append(jnp.sort(own["null_distribution"]), jnp.inf)[count - rank]
    return CusumTest(pvalue_is_bound=is_bound, rejected=pvalue <= alpha, n_resamples=count, **own)
