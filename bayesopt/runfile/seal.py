"""A checksum of the whole run file. It follows the end that HDF5 has recorded, so other readers ignore it.

HDF5 checks only some of what it reads, and can loop for ever on the rest. It cuts the seal off a file that it edits.
"""

import hashlib
import os
from typing import BinaryIO

_MARK = b"bayesopt sha256 "
_LENGTH = len(_MARK) + hashlib.sha256().digest_size
_END_AT = {0: 40, 1: 44, 2: 28, 3: 28}  # by the version of HDF5's superblock, the place of its end-of-file address
_CHUNK = 2**20


def seal_of(image: memoryview) -> bytes:
    return _MARK + hashlib.sha256(image).digest()


def is_broken(file: BinaryIO) -> bool:
    """Whether the file has a seal that does not match. Those of the first releases have none."""
    if (left := file.seek(0, os.SEEK_END) - _LENGTH) < _LENGTH:
        return False
    file.seek(left)
    seal = file.read()
    if not seal.startswith(_MARK) and _recorded_end(file) != left:  # either sign may itself be damaged
        return False
    file.seek(0)
    digest = hashlib.sha256()
    for start in range(0, left, _CHUNK):
        digest.update(file.read(min(_CHUNK, left - start)))
    return seal != _MARK + digest.digest()


def _recorded_end(file: BinaryIO) -> int:
    file.seek(8)
    file.seek(_END_AT.get(file.read(1)[0], 0))
    return int.from_bytes(file.read(8), "little")
