"""Choosing shapes. A CPU wants its tables in cache and no idle work; an accelerator wants to be filled.

Every new shape costs a compilation, so lengths are rounded up to a few sizes, and the work of a step is cut into pieces
that depend only on that size and the platform. The numbers here trade compilations against padding, and turns of a loop
against idle work and memory.
"""

from typing import Any, TypeAlias

from barbs_jax._engines.compressed import Compressed, CompressedInPlace, CompressedUnrolled
from barbs_jax._engines.direct import Direct
from barbs_jax._engines.interface import Engine
from barbs_jax._kernels.arrays import power_of_two
from barbs_jax._kernels.cusum import Tiling
from barbs_jax._options import Options
from barbs_jax._procedure.plan import Plan, Schedule
from barbs_jax._procedure.selection import slots_for
from barbs_jax._procedure.tables import Recipe

# Every shorter series is padded to this on its own, so that one program serves them all. Higher would serve more
# lengths, and slow the shortest down.
SHORT = 5120
# The tables of a series below this are built at this size, which is quicker, and then padded. Higher would serve more
# series, and save each less.
SHORTER = 1280
# The most series, and about the most values, in a CPU's chunk. More spread the cost of a call further, until the tables
# leave the cache.
CPU_ROWS, _CPU_CELLS = 32, 2**17
_ASSUMED_MEMORY = 2**33  # bytes, of a device that does not tell
_BYTES_PER_CELL = 1024  # allows for the tables and their temporaries, and leaves most of the memory to the caller
# The fewest slots for changes. Fewer would overflow more often, which means running again; more are idle work.
_ACCELERATOR_SLOTS = 16
DIRECT_UP_TO = 5000  # values. The direct engine is the paper's, but its cost grows with the length.
_ACCELERATOR_STRIP = 512  # multipliers at a time. A longer strip means fewer turns of a loop, and more memory.

# The shapes that a batch has chosen for each sort of its series. Some of them that are searched again keep those
# shapes, however few they are, and so compile nothing.
Chosen: TypeAlias = dict[Any, Any]


def bucket(n: int) -> int:
    """Return the padded size of ``n`` values and a closing sum: powers of two, then four steps to each doubling."""
    size = max(128, power_of_two(n + 1))
    step = size if size <= 2**16 else size // 8
    return (n + step) // step * step


def is_accelerator(platform: str) -> bool:
    """Return whether a platform gets the accelerator's schedule."""
    return platform != "cpu"


def most_rows(size: int, device: Any) -> int:
    """Return how many series of a padded size a chunk may hold, which is a power of two."""
    if not is_accelerator(device.platform):
        return min(CPU_ROWS, power_of_two(_CPU_CELLS // size))
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    return power_of_two(min(memory // _BYTES_PER_CELL, 2**29) // size // 2 + 1)


def _for_cpu(rows: int, size: int, keys: int) -> tuple[Schedule, Tiling]:
    # A step pays for its empty rows, and one series seldom has many tests waiting. A narrow tile of draws lets a clear
    # test stop early. The store is 8 MiB, and a little more for the strips that overhang a series.
    tests_per_step = 32 if rows >= 16 else 4 if size <= SHORT else 8
    slots = min(max(power_of_two(size // 32), 16), 4096)
    tiling = Tiling(min(128, size), 4 * tests_per_step) if size <= SHORT else Tiling(1024, 16)
    shapes = rows, size, slots, keys, tests_per_step
    return Schedule(*shapes, tests_per_draw=1, width=256, store_size=2**21 + 2**16, steps=64), tiling


def _for_accelerator(rows: int, size: int, keys: int) -> tuple[Schedule, Tiling]:
    # Idle work costs little here and a turn of a loop much, so every piece is wide. The store is 128 MiB.
    tests_per_step, width = min(max(4 * power_of_two(rows), 32), 2**14), min(size, 2048)
    slots = max(_ACCELERATOR_SLOTS, min(power_of_two(size // 64), 4096))
    tiling = Tiling(width, min(32 * -(-size // width), 2048), spans_series=width == size)
    shapes = rows, size, slots, keys, tests_per_step
    return Schedule(*shapes, tests_per_draw=min(tests_per_step, 128), width=1024, store_size=2**25, steps=16), tiling


def _engine(options: Options, n: int, size: int, rows: int, accelerator: bool) -> Engine:
    """Return the engine that was asked for. By default only the paper's search gets the direct one."""
    as_published = options.search == "binary" and n <= DIRECT_UP_TO
    if options.bootstrap == "compressed" or (options.bootstrap == "auto" and not as_published):
        return CompressedInPlace() if accelerator else CompressedUnrolled() if rows > 1 else Compressed()
    return Direct(min(power_of_two(size), _ACCELERATOR_STRIP)) if accelerator else Direct()


def plan_for(options: Options, n: int, size: int, rows: int, keys: int, platform: str) -> Plan:
    """Return the plan for ``rows`` series like one of ``n`` values, each padded to ``size``, with ``keys`` keys."""
    accelerator = is_accelerator(platform)
    schedule, tiling = (_for_accelerator if accelerator else _for_cpu)(rows, size, keys)
    if options.fixed_count is not None:
        schedule = schedule._replace(slots=max(schedule.slots, power_of_two(slots_for(options.fixed_count))))
    engine = _engine(options, n, size, rows, accelerator)
    if isinstance(engine, CompressedInPlace):
        # Its draws take no memory. Up to a million at a time fill a large GPU four times; more would be mostly idle.
        schedule = schedule._replace(tests_per_draw=max(schedule.tests_per_step // 16, 128), pooled=True)
    recipe = Recipe(engine, options.search == "seeded", tiling)
    return Plan(recipe, options.quantiles == "exact", schedule)


def with_slots(plan: Plan, slots: int) -> Plan:
    """Return the plan with room for another number of changes in each series."""
    return plan._replace(schedule=plan.schedule._replace(slots=slots))


def plan_alone(options: Options, n: int, device: Any) -> Plan:
    """Return the plan for one series of ``n`` rows."""
    return plan_for(options, n, SHORT if n < SHORT else bucket(n), 1, 1, device.platform)


def is_short(plan: Plan) -> bool:
    """Return whether a plan is the one that all short series share."""
    return (plan.schedule.rows, plan.schedule.size) == (1, SHORT)


def traced_size(n: int) -> int:
    """Return the padded size of ``n`` values inside a trace, where every length has its own program anyway."""
    return bucket(n) if n > 2**16 else (n // 32 + 1) * 32
