"""All that needs Dask: reaching a scheduler, and delivering a parcel to each of its workers once."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, Security, WorkerPlugin
from distributed.comm import connect

from . import remote_jobs


class Delivery(WorkerPlugin):
    """The scheduler keeps a plugin and hands it to every worker, also to one that joins or restarts later."""

    def __init__(self, key: str, parcel: bytes) -> None:
        self.name, self._parcel = key, parcel

    def setup(self, worker: Any) -> None:
        remote_jobs.parcels[self.name] = self._parcel

    def teardown(self, worker: Any) -> None:
        remote_jobs.forget(self.name)


def client_at(address: str) -> Client:
    """Raises OSError if no scheduler answers in Dask's time for connecting."""

    async def greet() -> None:
        (await connect(address, **Security().get_connection_args("client"))).abort()

    # A client waits for ever on a port that accepts and stays silent, as another service's may.
    patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    with ThreadPoolExecutor(1) as thread:  # a notebook's own thread has an event loop already
        thread.submit(asyncio.run, asyncio.wait_for(greet(), patience)).result()
    return Client(address, set_as_default=False)


@contextmanager
def delivered(client: Client, key: str, parcel: bytes) -> Iterator[None]:
    client.register_plugin(Delivery(key, parcel))
    try:
        yield
    except KilledWorker as error:
        raise ConnectionError(
            "Several workers died on the same job, perhaps for lack of memory. The work so far is in the file, if "
            "there is one: put that right and run the same command again."
        ) from error
    finally:
        if client.status == "running":
            with suppress(OSError):  # the scheduler has gone, and the plugin with it
                client.unregister_worker_plugin(key)
