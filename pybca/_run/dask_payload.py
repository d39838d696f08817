"""A task's bytes on every worker of a Dask cluster. Imported only when Dask is in use.

As a future or a scattered array, they would be dropped from a worker whenever it is idle, and
lost with the one worker that holds them. A plugin is sent once, also to workers that join later.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import WorkerPlugin, get_worker

from .._base import IntArray


class _Payload(WorkerPlugin):  # type: ignore[misc]
    def __init__(self, payload: IntArray) -> None:
        self.payload = payload


@contextmanager
def broadcast(client: Any, token: str, payload: IntArray) -> Iterator[None]:
    client.register_plugin(_Payload(payload), name=token)
    try:
        yield
    finally:
        with suppress(Exception):  # the cluster may be gone, which must not cost the replicates
            client.unregister_worker_plugin(token)


def received(token: str) -> IntArray:
    held: _Payload = get_worker().plugins[token]
    return held.payload
