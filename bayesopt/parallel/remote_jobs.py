"""What runs in another process. It imports little, because a Dask scheduler imports it too.

Jobs share one large object, such as a model with its data. That travels as a parcel, which a worker opens once and
keeps; the jobs only point at it. These pickles pass between a user's own processes, and never touch a file.
"""

import io
import pickle
import threading
from collections import OrderedDict
from typing import Any

try:
    from cloudpickle import dumps  # comes with Dask, and can send a class or function that a script defines
except ImportError:
    from pickle import dumps

MOST_OPEN = 4  # a pool's worker is not told when a fit ends

parcels: dict[str, bytes] = {}
"""Those that a Dask plugin has delivered, by key."""
_opened: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()


def pack_job(job: object, shared: object) -> bytes:
    """The pickle of a job, with a mere pointer wherever it holds `shared`."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: object) -> str | None:
            return "shared" if item is shared else None

    Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(job)
    return buffer.getvalue()


def work(key: str, job: bytes, parcel: bytes | None = None) -> bytes | None:
    """Apply a job's function to its items. None asks for the job again, with the parcel."""
    with _lock:
        if key not in _opened:
            if (parcel := parcel or parcels.get(key)) is None:
                return None
            _opened[key] = _open(parcel)
        _opened.move_to_end(key)
        shared = _opened[key]
        if len(_opened) > MOST_OPEN:
            _opened.popitem(last=False)

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, _: object) -> Any:
            return shared

    function, items = Unpickler(io.BytesIO(job)).load()
    return dumps([function(item) for item in items])


def forget(key: str) -> None:
    parcels.pop(key, None)
    _opened.pop(key, None)


def _open(parcel: bytes) -> Any:
    from .threads import one_blas_thread

    one_blas_thread()  # for good: the worker's other threads may be in the middle of a job at any time
    try:
        return pickle.loads(parcel)
    except (ImportError, AttributeError) as error:
        from ..models.core.errors import InputError

        raise InputError(
            f"A worker cannot load the model or function ({error}). Put its module on the workers' path, as "
            "`client.upload_file` does, and install the same packages there."
        ) from error
