"""Making Dask compute only once what several data frames have in common.

Dask optimises each frame apart. It thus turns `merged[columns]` and `merged.y` into two merges,
each with its own order of rows.
"""

import collections
import uuid
from collections.abc import Iterator

import dask.dataframe as dd
from dask.dataframe.dask_expr._collection import FrameBase, new_collection
from dask.dataframe.dask_expr._expr import Blockwise, Expr, MapPartitions, are_co_aligned
from dask.dataframe.dask_expr._repartition import Repartition
from dask.dataframe.dask_expr._shuffle import SetIndex, SortValues
from dask.dataframe.dask_expr.io.io import BlockwiseIO, FromGraph, FromPandas
from dask.delayed import Delayed
from pandas.api.types import infer_dtype  # type: ignore[import-untyped]

from proxel.distributed.shuffles import shuffles_in

_OBJECT_TYPES = {"date": "date", "datetime": "date", "datetime64": "date", "boolean": "boolean"}


class _Together(Expr):
    """Lets the optimiser see all the columns that are wanted of a common source."""


class _Pinned(FromGraph):
    """A finished graph, which the optimiser cannot rewrite for each of its readers."""

    @property
    def _name(self) -> str:
        return self.operand("name_prefix")

    def __dask_tokenize__(self) -> str:
        return self._name


def _pin(step: Expr) -> Expr:
    final = step.optimize()
    graph, keys = final.__dask_graph__(), final.__dask_keys__()
    return _Pinned(graph, step._meta, final.divisions, keys, f"rows-{uuid.uuid4().hex}")


def _has_rows(step: Expr) -> bool:
    return bool(getattr(step, "ndim", 0))


def _may_reorder(step: Expr) -> bool:
    is_opaque = isinstance(step, MapPartitions) or not isinstance(step, Blockwise)
    return is_opaque and bool(step.dependencies()) and _has_rows(step)


def _forks(together: Expr) -> Iterator[Expr]:
    """The steps that several frames need, and several steps read."""
    readers = collections.Counter(
        source._name for step in together.walk() for source in step.dependencies()
    )
    steps = [step for frame in together.operands for step in frame.walk()]
    frames = collections.Counter(step._name for step in steps)
    for step in steps:
        is_shared = readers[step._name] > 1 and frames[step._name] > 1
        if is_shared and _has_rows(step) and not isinstance(step, _Pinned):
            yield step


def _reached_without(fork: Expr, together: Expr) -> set[str]:
    reached, steps = {fork._name}, [together]
    while steps:
        if (step := steps.pop())._name not in reached:
            reached.add(step._name)
            steps += step.dependencies()
    return reached - {fork._name}


def _pin_forks(together: Expr) -> Expr:
    """Pin as late as possible, which leaves Dask the most to optimise."""
    while forks := {step._name: step for step in _forks(together)}:
        within = {name: {step._name for step in fork.walk()} for name, fork in forks.items()}
        latest = next(
            forks[name]
            for name in sorted(forks, key=lambda name: -len(within[name]))
            if not forks.keys() & within[name] & _reached_without(forks[name], together)
        )
        together = together.substitute(latest, _pin(latest))
    return together


def sharing_sources(frames: list[FrameBase]) -> list[FrameBase]:
    """The same frames, reading each common source from the same tasks."""
    together = _Together(*(frame.expr for frame in frames))
    if not any(_may_reorder(step) for fork in _forks(together) for step in fork.walk()):
        return frames
    pinned = _pin_forks(together.simplify())
    rest = [step for frame in pinned.operands for step in frame.walk()]
    if any(_may_reorder(step) or isinstance(step, BlockwiseIO) for step in rest):
        pinned = _pin_forks(together)  # Dropping unused columns may have split a source in two.
    return [new_collection(frame) for frame in pinned.operands]


def _pack(*blocks: object) -> tuple[object, ...]:
    return blocks


def packed(frames: list[FrameBase]) -> list[Delayed] | None:
    """For frames cut from one source: a task for each partition that gives all its blocks.

    Separate tasks could read two versions of a partition, from before and after a worker's loss.
    """
    steps = [frame.expr for frame in frames]
    is_pinned = all(list(step.find_operations(_Pinned)) for step in steps)
    is_plain = not any(_may_reorder(each) for step in steps for each in step.walk())
    if not (
        (is_pinned or is_plain)
        and are_co_aligned(*steps)
        and len({f.npartitions for f in frames}) == 1
    ):
        return None
    options = dict(enforce_metadata=False, transform_divisions=False, align_dataframes=False)
    return dd.map_partitions(_pack, *frames, meta=frames[0]._meta, **options).to_delayed()


def shuffles_behind_frame(frame: FrameBase) -> set[str]:
    """The shuffles that decide the order of the rows."""
    found = set[str]()
    seen = set()
    steps = [frame.expr]
    while steps:
        if (step := steps.pop())._name in seen:
            continue
        seen.add(step._name)
        if isinstance(step, Blockwise | Repartition):
            steps += filter(_has_rows, step.dependencies())
        elif shuffles := shuffles_in(new_collection(step).__dask_graph__()):
            found |= set() if _is_sorted_without_ties(step) else shuffles
    return found


def types_lost_as_text(frame: FrameBase) -> dict[int, set[str]]:
    """The types that columns of text had before `from_pandas`, by the column's place.

    A column whose name the source lacks may be any of the source's, renamed.
    """
    texts = {k: name for k, (name, kind) in enumerate(frame.dtypes.items()) if kind == "string"}
    if not texts:
        return {}
    known: dict[object, set[str]] = collections.defaultdict(set)
    for step in frame.expr.find_operations(FromPandas):
        source = getattr(step.operand("frame"), "_data", None)
        if source is None:  # Then such text stays text, which gets a warning.
            continue
        for name, column in (source.to_frame() if source.ndim == 1 else source).items():
            kind = _OBJECT_TYPES.get(infer_dtype(column)) if column.dtype == object else None
            known[name].update([kind] if kind else [])
    every = set[str]().union(*known.values())
    return {k: types for k, name in texts.items() if (types := known.get(name, every))}


def _is_sorted_without_ties(step: Expr) -> bool:
    if not isinstance(step, SetIndex | SortValues):
        return False
    rows = new_collection(step)
    keys = rows[step.by] if isinstance(step, SortValues) else rows.index.to_series()
    # Keys that tie share a partition.
    ties = keys.map_partitions(lambda block: block.duplicated(), meta=(None, bool))
    return not ties.any().compute()
