"""The shape that docs/architecture.md describes."""

import ast
from dataclasses import dataclass
from graphlib import TopologicalSorter
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from helpers import steps

import barbs_jax as bx
from barbs_jax._statistics import STATISTICS
from barbs_jax._statistics.mean.published import PublishedMean

LAYERS = (
    ("_registry", "_status", "_text", "_files", "_libraries"),
    ("_options",),
    ("_kernels",),
    ("_noise", "_engines"),
    ("_statistics",),
    ("_procedure",),
    ("_drivers",),
    ("_time", "datasets"),
    ("_inputs", "_reading"),
    ("_seasons",),
    ("_fits",),
    ("_diagnostics",),
    ("_kinds",),
    ("_results",),
    ("_display",),
    ("_api",),
    ("adapters", "study", "baselines", "metrics", "simulate"),
    ("_cli", "__main__"),
)


def imports():
    """Return the modules that each module imports, also inside functions and for types alone."""
    root = Path(bx.__file__).parent
    files = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for path in root.rglob("*.py")
    }
    graph = {name: set() for name in files if name != "__init__"}
    for name, imported in graph.items():
        for node in ast.walk(ast.parse(files[name].read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("barbs_jax"):
                package = node.module.split(".")[1:]
                for alias in node.names:
                    module = ".".join([*package, alias.name])
                    imported.update({module if module in graph else ".".join(package)} - {""})
    return graph


def test_imports_point_down_and_form_no_circle():
    graph, height = imports(), {name: number for number, layer in enumerate(LAYERS) for name in layer}
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)
    upward = [(a, b) for a in graph for b in graph[a] if height[b.split(".")[0]] > height[a.split(".")[0]]]
    assert upward == []


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Magnitude(PublishedMean):
    @classmethod
    def build(cls, x, n, window, ceiling, recipe):
        return super().build(jnp.abs(x), n, window, ceiling, recipe)


def test_a_new_statistic_runs_in_every_driver(monkeypatch):
    x = steps(0, 130, [0]) * np.repeat([1, 9], 65)
    options = {"bootstrap": "compressed", "key": jax.random.fold_in(jax.random.key(0), 0)}
    expected = bx.detect(np.abs(x), **options).changepoints.tolist()
    assert expected != bx.detect(x, **options).changepoints.tolist()
    monkeypatch.setitem(STATISTICS, "barbs", Magnitude)
    padded = bx.detect_padded(x.astype(np.float32), **options)
    assert bx.detect(x, **options).changepoints.tolist() == padded.changepoints[: padded.count].tolist() == expected
    assert bx.detect_batch([x], bootstrap="compressed").changepoints.tolist() == [expected]
