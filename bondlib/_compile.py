"""The decorators that compile the fast solvers. None of their files sets numba's options.

A kernel compiles at its first call, runs without Python's lock, and divides by zero as NumPy
does. It may call compiled code in its folder and in ``model/``, whose sources its cache watches.
With ``NUMBA_DISABLE_JIT=1`` every kernel is a plain Python function.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from ._cache import cached_njit
from ._work.oversight import announce_compiling

Function = TypeVar("Function", bound=Callable[..., Any])


class _Announcer(event.Listener):
    """Numba tells its listeners when it compiles, but not when it loads code from the disk."""

    def on_start(self, compilation: Any) -> None:
        module = str(compilation.data["dispatcher"].py_func.__module__)
        if module.startswith("bondlib.") and module != "bondlib.plain":  # that one is quick
            announce_compiling()

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of these options that this version of numba has.

    They only save time, and are no part of numba's public interface, so any release may drop them.
    """
    known = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)
    return {name: value for name, value in options.items() if getattr(known, name, None)}


def kernel(
    *, allocates: bool = False, reorders: bool = False, inlined: bool = False
) -> Callable[[Function], Function]:
    """Compile a function, and keep the result on disk.

    Parameters
    ----------
    allocates
        The kernel makes new arrays. Any other kernel does without numba's counts of references
        to arrays, which take longer to compile, and in a tight loop cost more than its arithmetic.
    reorders
        The compiler may regroup the kernel's sums, to use vector instructions.
    inlined
        The compiler copies the kernel into its callers. For a large function, that compiles
        faster than :func:`inline` does.
    """

    def decorate(function: Function) -> Function:
        if numba.config.DISABLE_JIT:
            return np.errstate(all="ignore")(function)
        return cached_njit(
            function,
            nogil=True,
            error_model="numpy",
            fastmath={"reassoc", "contract"} if reorders else False,
            **_if_known(_nrt=allocates, forceinline=inlined, no_cfunc_wrapper=True),
        )

    return decorate


def inline(function: Function) -> Function:
    """A small function whose body is copied into each kernel that calls it."""
    return cast(Function, numba.njit(function, inline="always"))


def shared(function: Function) -> Function:
    """A plain function that kernels may call too. It is compiled along with the first of them."""
    return cast(Function, register_jitable(function))


def plain_or_wide(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a function of wide numbers a twin for plain ones; see ``elimination.arithmetic``.

    A wide number holds a mantissa and a power of two, as the two parts of a complex number.
    The decorated function is used if the first argument is complex, and ``plain`` if it is not.
    In a kernel, that choice is made once, when it compiles.
    """

    def decorate(wide: Function) -> Function:
        @functools.wraps(wide)
        def either(*arguments: Any) -> Any:
            return (wide if np.iscomplexobj(arguments[0]) else plain)(*arguments)

        @overload(either, {"error_model": "numpy", "fastmath": {"contract"}}, strict=False)
        def choose(*types: Any) -> Any:
            number = getattr(types[0], "dtype", types[0])  # the first may be an array
            return wide if number == numba.complex128 else plain

        return cast(Function, either)

    return decorate
