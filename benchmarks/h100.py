"""Compiling for an H100 that is not there, and reading what it would be asked to do from the optimised program."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

# XLA's GpuTargetConfigProto, with the limits that NVIDIA publishes for the SXM card.
_TARGET = """
platform_name: "CUDA" dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 9 }
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048 core_count: 132 fpus_per_core: 128
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98 device_memory_size: 84929347584
  registers_per_core_limit: 65536 registers_per_block_limit: 65536 cuda_compute_capability { major: 9 }
}
"""
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "after-all"}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(,.*)?")


def device() -> Any:
    """Return the H100. Call this before JAX does anything, since it sets up the compiler."""
    if not (nvidia := find_spec("nvidia")) or not (compiler := find_spec(f"{nvidia.name}.cuda_nvcc")):
        raise SystemExit("XLA's GPU compiler is not installed. `make gpu-report` sets it up, on Linux.")
    folder = next(iter(compiler.submodule_search_locations or ()))
    # Tuning would run kernels, and needs a device.
    flags = f"--xla_gpu_cuda_data_dir={folder} --xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {flags}"
    jax.config.update("jax_platforms", "cpu")
    jax.devices()  # which loads the plugin
    return topologies.get_topology_desc(platform="cuda", target_config=_TARGET, topology="1x1x1").devices[0]


class _Instruction(NamedTuple):
    name: str
    shape: str
    operation: str
    operands: list[str]
    attributes: str

    def called(self, attribute: str) -> list[str]:
        """Return the computations that an attribute names."""
        found = re.search(rf"\b{attribute}=(\{{.*?\}}|%[\w.-]+)", self.attributes)
        return re.findall(r"%([\w.-]+)", found[1]) if found else []


def _bytes(shape: str) -> int:
    arrays = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sizes))) for bits, sizes in arrays)


class Listing:
    """The text of an optimised program. Its loops may be named ``loop<number>`` by `jax.named_scope`."""

    def __init__(self, text: str) -> None:
        self._computations: dict[str, dict[str, _Instruction]] = {}
        for line in text.splitlines():
            if head := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                current = self._computations["ENTRY" if head[1] else head[2]] = {}
            elif found := _INSTRUCTION.fullmatch(line):
                operands = re.findall(r"%([\w.-]+)", found[4])
                current[found[1]] = _Instruction(found[1], found[2], found[3], operands, found[5] or "")

    def _written(self, instruction: _Instruction, among: Mapping[str, _Instruction]) -> int:
        """Return the bytes of a kernel's results. An update in place writes only its new values."""
        match instruction.operation:
            case "fusion":
                inside = self._computations[instruction.called("calls")[0]]
                return self._written(next(reversed(inside.values())), inside)
            case "tuple" | "bitcast" if all(among[each].operation != "parameter" for each in instruction.operands):
                return sum(self._written(among[each], among) for each in instruction.operands)
            case "dynamic-update-slice":
                return _bytes(among[instruction.operands[1]].shape)
            case "scatter":
                return _bytes(among[instruction.operands[-1]].shape)
            case "custom-call":  # whose last result is scratch space
                return _bytes(re.sub(r", [su]8\[\d+\]\S*\)$", "", instruction.shape))
        return _bytes(instruction.shape)

    def costs(self, calls: int, turns: Mapping[str, int]) -> Counter[str]:
        """Return what so many calls come to, given the turns that each named loop took in them all.

        The host waits to read the condition of a loop whose length the compiler does not know, before each turn and
        after the last, and likewise at a branch. Both sides of a branch are counted. Bytes are also given by loop.
        """
        total: Counter[str] = Counter()
        for part in self._costs("ENTRY", calls, turns, ("bytes",)):
            total.update(part)
        return total

    def _costs(self, name: str, runs: int, turns: Mapping[str, int], accounts: tuple[str, ...]) -> Iterator[dict]:
        for each in (instructions := self._computations[name]).values():
            if each.operation == "while":
                loop = "".join(re.findall(r"loop\d+", each.attributes)[-1:])
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', each.attributes)
                taken, inner = runs * int(known[1]) if known else turns[loop], tuple({*accounts, loop})
                yield from self._costs(each.called("body")[0], taken, turns, inner)
                if not known:
                    yield {"turns": taken, "waits": taken + runs}
                    yield from self._costs(each.called("condition")[0], taken + runs, turns, inner)
            elif each.operation in ("conditional", "call"):
                yield {"waits": runs * (each.operation == "conditional")}
                for inner_name in each.called("(?:branch_computations|to_apply)"):
                    yield from self._costs(inner_name, runs, turns, accounts)
            elif each.operation not in _NO_KERNEL:
                written = runs * self._written(each, instructions)
                yield {"kernels": 1, "launches": runs} | dict.fromkeys(accounts, written)
