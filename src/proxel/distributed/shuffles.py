"""Finding the shuffles in a Dask graph, after which two computations order their rows apart.

On disk or by network, rows stay in the order of their arrival. Shuffles by tasks and broadcast
joins follow the partitions, whose number Dask chooses by the columns that it reads.
"""

from collections.abc import Mapping

from dask.optimization import cull
from dask.typing import DaskCollection, Key
from distributed.shuffle._rechunk import ArrayRechunkSpec

CAUSE = (
    "a Dask shuffle (as in merge, set_index, sort_values, drop_duplicates or groupby), whose rows "
    "can arrive in another order in every computation"
)
_TASKS = (
    "zpartd-",
    "shuffle-barrier-",
    "group-simpleshuffle-",
    "group-taskshuffle-",
    "group-stage-",
    "inter-broadcastjoin-",
)


def shuffles_in(graph: Mapping[Key, object]) -> set[str]:
    return {
        name
        for key, task in graph.items()
        if (name := str(key[0] if isinstance(key, tuple) else key)).startswith(_TASKS)
        and not isinstance(getattr(task, "spec", None), ArrayRechunkSpec)
    }


def is_shuffled(collection: DaskCollection) -> bool:
    return bool(shuffles_in(collection.__dask_graph__()))


def shuffles_behind(*arrays: DaskCollection) -> list[set[str]]:
    """The shuffles that each array depends on, if all are computed together."""
    graph = {key: task for array in arrays for key, task in array.__dask_graph__().items()}
    if not shuffles_in(graph):
        return [set() for _ in arrays]
    return [shuffles_in(cull(graph, array.__dask_keys__())[0]) for array in arrays]
