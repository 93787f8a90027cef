"""How the library is compiled. Numba's options and its private parts appear only here.

A kernel compiles at its first call, runs without Python's lock, and divides by zero as NumPy
does. It may call compiled code in its folder and in ``model/``, whose sources its cache watches.
With ``NUMBA_DISABLE_JIT=1`` every kernel is a plain Python function.
"""

import functools
import hashlib
import inspect
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.serialize import dumps
from numba.extending import intrinsic, overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]  # short, for Windows's limit on paths


@functools.cache
def _source_digest(file: str) -> str:
    here = Path(__file__)
    sources = [here, *sorted([*Path(file).parent.glob("*.py"), *here.parent.glob("model/*.py")])]
    return _digest(b"".join(map(Path.read_bytes, sources)) + numba.__version__.encode())


class _CacheFiles:
    """Stands in for numba's index of compiled code, with files named for what they hold.

    Numba unpickles an index before it checks that the index is current, which fails after an
    upgrade that renames a type. It also numbers its files, so two processes can take one number.
    """

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        file = inspect.getfile(function)
        self.folder, self.sources = Path(folder), _source_digest(file)
        self.name = f"{Path(file).stem}.{function.__name__}"

    def _path(self, key: Any) -> Path:
        """The key holds the argument types, the processor and the bytecode."""
        return self.folder / f"{self.name}.{self.sources}.{_digest(repr(key).encode())}.nbc"

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a missing or damaged file costs only a compilation
            return pickle.loads(self._path(key).read_bytes())

    def save(self, key: Any, code: Any) -> None:
        with suppress(OSError):  # so does a full disk
            draft = self.folder / f"{self.name}.{self.sources}.{uuid.uuid4().hex[:12]}.tmp"
            draft.write_bytes(dumps(code))
            draft.replace(self._path(key))
            for path in self.folder.glob(f"{self.name}.*"):
                if self.sources not in path.name:
                    path.unlink()


def kernel(
    *, allocates: bool = True, reorders: bool = False, inlined: bool = False
) -> Callable[[Function], Function]:
    """Compile a function, and keep the result on disk if any folder can be written to.

    A kernel that ``allocates`` no arrays does without reference counts, which are atomic and can
    cost more than its arithmetic. One that ``reorders`` may regroup its sums into vector lanes.
    One that is ``inlined`` is copied into its callers by LLVM, which is quicker than ``inline``.
    """

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return np.errstate(all="ignore")(function)
        compiled = numba.njit(
            function,
            nogil=True,
            error_model="numpy",
            fastmath={"reassoc", "contract"} if reorders else False,
            no_cfunc_wrapper=True,
            forceinline=inlined,
            _nrt=allocates,
        )
        with suppress(RuntimeError, OSError):  # nowhere to write, or no sources to watch
            cache = numba.core.caching.FunctionCache(function)
            cache._cache_file = _CacheFiles(cache.cache_path, function)
            compiled._cache = cache
        return cast(Function, compiled)

    return decorate


def inline(function: Function) -> Function:
    """A small function whose body is copied into each kernel that calls it."""
    return cast(Function, numba.njit(function, inline="always"))


def shared(function: Function) -> Function:
    """A plain function that kernels may call too, so that the physics has one copy."""
    return cast(Function, register_jitable(function))


def plain_or_wide(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call ``plain`` in a function's place, unless the first argument is complex."""

    def decorate(wide: Function) -> Function:
        @functools.wraps(wide)
        def either(*arguments: Any) -> Any:
            return (wide if np.iscomplexobj(arguments[0]) else plain)(*arguments)

        @overload(
            either, strict=False, jit_options={"error_model": "numpy", "fastmath": {"contract"}}
        )
        def _(*kinds: Any) -> Any:
            return wide if getattr(kinds[0], "dtype", kinds[0]) == numba.complex128 else plain

        return cast(Function, either)

    return decorate


@intrinsic
def _matrix_at(typing_context: Any, flat: Any, start: Any, rows: Any, columns: Any) -> Any:
    kind = flat.copy(ndim=2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(flat)(context, builder, arguments[0])
        matrix = context.make_array(kind)(context, builder)
        data, size = builder.gep(source.data, [arguments[1]]), source.itemsize
        strides = [builder.mul(arguments[3], size), size]
        context.populate_array(
            matrix, data=data, shape=arguments[2:], strides=strides, itemsize=size, meminfo=None
        )
        return matrix._getvalue()

    return kind(flat, numba.intp, numba.intp, numba.intp), generate


def _reshaped(flat: Any, start: int, rows: int, columns: int) -> Any:
    return flat[start : start + rows * columns].reshape(rows, columns)


#: In a kernel, a matrix that shares a flat array's memory. Unlike ``reshape``, it costs nothing.
matrix_at: Callable[[Any, int, int, int], Any] = (
    _reshaped if numba.config.DISABLE_JIT else _matrix_at
)


@intrinsic
def _no_inline(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return numba.types.void(), generate


#: Called in a kernel, stops LLVM from copying that kernel into its callers.
keep_out_of_line: Callable[[], None] = (lambda: None) if numba.config.DISABLE_JIT else _no_inline
