"""The shape that docs/architecture.md describes."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import barbs_jax as bx
from barbs_jax._registry import KINDS

ROOT = Path(bx.__file__).parent
LAYERS = (
    ("_registry", "_status", "_text", "_files", "_libraries", "_own_model"),
    ("_options",),
    ("_kernels",),
    ("_losses", "_engines"),
    ("_procedure", "_method"),
    ("_drivers",),
    ("_monitoring",),
    ("_time", "datasets"),
    ("_inputs", "_reading"),
    ("_seasons",),
    ("_fits",),
    ("_diagnostics",),
    ("_kinds",),
    ("_forms",),
    ("_results",),
    ("_display",),
    ("_api",),
    ("adapters", "study", "baselines", "metrics", "monitor", "simulate"),
    ("_cli", "__main__"),
)


def imports():
    """Return the modules that each module imports, also inside functions and for types alone."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.rglob("*.py")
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


def test_no_two_classes_share_a_name():
    texts = (path.read_text(encoding="utf-8") for path in ROOT.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"^class ([A-Z]\w*)", text, re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def compared_names(path):
    """Return the kinds' names that a module compares anything with."""
    comparisons = (
        node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, ast.Compare)
    )
    constants = {each.value for node in comparisons for each in ast.walk(node) if isinstance(each, ast.Constant)}
    return constants & set(KINDS) - {"auto"}  # which is also a method, a search, an engine and a season


def test_nothing_compares_the_name_of_a_kind():
    assert [path.name for path in ROOT.rglob("*.py") if compared_names(path)] == []


def test_the_help_needs_no_jax(start_python):
    at_exit = "import atexit, sys; atexit.register(lambda: print('jax' in sys.modules))"
    code = f"{at_exit}; from barbs_jax._cli.main import main; main(['detect', '--help'])"
    output, _ = start_python("-c", code).communicate()
    assert output.endswith("False\n")
    assert all(name in output for name in KINDS)
