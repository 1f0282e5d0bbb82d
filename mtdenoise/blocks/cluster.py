"""Running tasks on the workers of a Dask scheduler."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

AHEAD_PER_THREAD = 128
"""So many tasks are submitted ahead, which keeps the workers busy and the scheduler light."""


class Cluster:
    """A `Runner` on Dask's workers. Dask runs again whatever a lost worker had."""

    def __init__(self, client: Any) -> None:
        self.client = client

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        for future in self.submit(function, tasks):
            yield future.result()

    def submit(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
        """The futures in order, with only so many ahead that the scheduler stays light."""
        # Sent once, and as a task's result: Dask can rebuild that, but not scattered data.
        shared = self.client.submit(Sealed(function), pure=False)
        window = AHEAD_PER_THREAD * max(sum(self.client.nthreads().values()), 1)
        futures: deque[Any] = deque()
        for task in tasks:
            futures.append(self.client.submit(Sealed(task).give_to, shared, pure=False))
            if len(futures) > window:
                yield futures.popleft()
        while futures:
            yield futures.popleft()


class Sealed:
    """A value that Dask will not search for keys and tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value

    def give_to(self, function: Callable[[Any], Any]) -> Any:
        return function(self.value)

    def call(self, *arguments: Any) -> Any:
        return self.value(*arguments)
