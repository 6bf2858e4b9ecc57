"""Sums over the processes of a run, and one process's share of a mesh. The classes here are those of a single process.

With many, every method is collective: all ranks must call it, in the same order. So a branch that leads to one must be
decided by a value that all ranks have, such as the result of `any`.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import numpy as np

from femopt.arrays import Floats, Indices, Mask

Value = TypeVar("Value")


class Ranks:
    count = 1
    index = 0
    most_nodes = 2**63 - 1
    """The most that can be numbered."""

    def combined(self, value: Value, operation: Callable[[Any, Any], Any]) -> Value:
        """Return all ranks' values, joined in their order by an associative operation."""
        return value

    def agreeing(self) -> AbstractContextManager[None]:
        """Return a block in which an InputError on any rank is raised on all. Have one within any handler of it."""
        return nullcontext()

    def guarding(self) -> AbstractContextManager[None]:
        """Return a block like `agreeing`, in which any other failure ends all the ranks."""
        return nullcontext()

    def on_this_machine(self) -> int:
        """Return the number of ranks that share this one's memory."""
        return 1

    def collect_garbage(self) -> None:
        """Free the shared objects that all ranks have dropped."""

    def sum(self, value: Value) -> Value:
        return self.combined(value, operator.add)

    def max(self, value: Value) -> Value:
        return self.combined(value, np.maximum)

    def min(self, value: Value) -> Value:
        return self.combined(value, np.minimum)

    def any(self, flags: Any) -> bool:
        return self.combined(bool(np.any(flags)), operator.or_)

    def all(self, flags: Any) -> bool:
        return self.combined(bool(np.all(flags)), operator.and_)

    def listed(self, items: list[Value]) -> list[Value]:
        """Return the distinct items of all ranks."""
        return self.combined(items, lambda first, second: list(dict.fromkeys(first + second)))

    def gathered(self, value: Value) -> list[Value]:
        """Return each rank's value on the first rank, and an empty list on the others."""
        return [value]

    def first(self, make: Callable[[], Value]) -> Value:
        """Call `make` on the first rank alone, and return its result on all."""
        with self.agreeing():
            return self.combined([make()] if self.index == 0 else [], operator.add)[0]

    @contextmanager
    def led(self, enter: Callable[[], AbstractContextManager[Value]]) -> Iterator[Value | None]:
        """Enter a context on the first rank alone. It sees the refusals of all, and they see its own."""
        with self.agreeing(), enter() if self.index == 0 else nullcontext() as value, self.agreeing():
            self.any(False)
            yield value


class Overlap:
    """The entries of a vector whose values other ranks own. On a plain mesh there are none."""

    def refreshed(self, values: Floats) -> Floats:
        """Overwrite those entries by their owners', and return the array."""
        return values

    def dot(self, x: Floats, y: Floats) -> float:
        from femopt.compiled.products import dot

        return dot(x, y)


class Share(Ranks):
    """Each node and each cell of a mesh is owned by one rank. That rank's piece of the mesh numbers them first.

    They are followed by a few layers of ghosts, which others own. A vector holds copies of the owners' values there.
    A sum over the cells around a node is right on all layers but the last.
    """

    whole = True
    """Whether the mesh is a plain one, and not a piece."""
    nodes = slice(None)
    cells = slice(None)
    extent: float | None = None
    """The largest coordinate of the mesh that this is a piece of."""
    rim: Mask | None = None
    """A piece's last layer of ghosts, around which cells are missing."""
    parts: Indices | None = None
    """For each node of a piece, the number of its connected part, if there are several."""

    def refreshed(self, values: Any) -> Any:
        """Overwrite the ghosts' values by their owners', and return the array."""
        return values

    def overlap(self, ends: Indices, find: Callable[[Indices], Indices]) -> Overlap:
        """Return that of vectors with a value for each node, and then one for each edge.

        The edges have these `ends`, and `find` gives the numbers of those between some pairs of nodes.
        """
        return Overlap()

    def global_numbers(self, nodes: Indices) -> Indices:
        """Return numbers for some nodes on which all ranks agree, without asking the others."""
        return nodes

    def owns(self, nodes: Indices) -> Mask:
        """Tell which nodes are this rank's, without asking the others. A simplex goes with its first corner."""
        return np.ones(np.shape(nodes), dtype=bool) if self.whole else nodes < self.nodes.stop

    def dot(self, x: Floats, y: Floats) -> float:
        from femopt.compiled.products import dot

        return self.sum(dot(x[self.nodes], y[self.nodes]))

    def largest(self, x: Floats) -> float:
        """Return ‖x‖∞."""
        return float(self.max(max(x.max(), -x.min())))

    def on_cells(self, values: Floats) -> float:
        """Return the total of a value on each cell."""
        return self.sum(float(values[self.cells].sum()))

    def on_nodes(self, values: Floats) -> float:
        return self.sum(float(values[self.nodes].sum()))

    def range_of(self, x: Floats) -> float:
        highest, depth = self.max(np.array([x.max(), -x.min()]))
        return float(highest + depth)

    def count_of(self, marked: Mask) -> int:
        return self.sum(int(np.count_nonzero(marked[self.nodes])))


ALONE = Ranks()
WHOLE = Share()
