"""Compiled code on disk, so that a kernel is compiled only once on each machine.

Numba's cache watches only the file that defines a kernel, although the kernel holds copies of the
code that it calls. So each kernel's name gets a digest of all the sources that it may call: those
in its own folder and in ``model/``. After an edit or an upgrade, it then looks for other files.
"""

import functools
import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]  # short, as Windows limits the length of a path


@functools.cache
def _source_digest(folder: Path) -> str:
    package = Path(__file__).parent
    sources = [package / "_compile.py", *package.glob("model/*.py"), *folder.glob("*.py")]
    return _digest(b"".join(map(Path.read_bytes, sorted(sources))) + numba.__version__.encode())


class _CacheFiles:
    """Stands in for numba's index of compiled code, with files that are named for what they hold.

    Numba numbers its files. Two processes that compile a kernel for different types at the same
    moment can take the same number, and each later call may then load the other's code.
    """

    def __init__(self, folder: Path, name: str, sources: str) -> None:
        self.folder, self.name, self.sources = folder, name, sources

    def _path(self, key: Any) -> Path:
        """Numba's ``key`` holds the types of the arguments, the processor and the bytecode."""
        content = _digest(repr((key, sys.version)).encode())
        return self.folder / f"{self.name}.{self.sources}.{content}.nbc"

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # if the file is missing or damaged, numba compiles again
            return pickle.loads(self._path(key).read_bytes())

    def save(self, key: Any, data: Any) -> None:
        with suppress(Exception):  # if the disk is full, the next process compiles again
            draft = self.folder / f"{self.name}.{self.sources}.{uuid.uuid4().hex[:12]}.tmp"
            draft.write_bytes(pickle.dumps(data))
            draft.replace(self._path(key))  # in one step, so that no process reads half a file
            for path in self.folder.glob(f"{self.name}.*"):
                if self.sources not in path.name:  # it was compiled from older sources
                    path.unlink()


def _same_arguments(theirs: Any, ours: Any) -> bool:
    return list(inspect.signature(theirs).parameters) == list(inspect.signature(ours).parameters)


def cached_njit(function: Callable[..., Any], **options: Any) -> Any:
    """``numba.njit``, with a cache if there is a folder to write to."""
    source = Path(inspect.getfile(function))
    try:
        sources = _source_digest(source.parent)
        function.__qualname__ += f".{sources}"  # numba names its files after this
        compiled = numba.njit(function, cache=True, **options)
    except (OSError, RuntimeError):  # there are no sources to read, or nowhere to write
        return numba.njit(function, **options)

    # This reaches into a private part of numba. If that has changed, numba's own index serves.
    with suppress(AttributeError):
        cache = compiled._cache
        ours = _CacheFiles(Path(cache.cache_path), f"{source.stem}.{function.__name__}", sources)
        theirs = cache._cache_file
        if _same_arguments(theirs.load, ours.load) and _same_arguments(theirs.save, ours.save):
            cache._cache_file = ours
    return compiled
