"""Pickles that outlive a change of the library's layout.

Python pickles a class as the name of the file that defines it, and such a pickle would not open
once that file has moved. So each public class has the metaclass ``Public``, and is pickled under
its public name instead, such as ``bondlib:Cluster``.
"""

import abc
import copyreg
import pkgutil
from typing import Any


class Public(abc.ABCMeta):
    """It derives from ``ABCMeta`` so that a user's subclass may have an abstract base as well."""


def _reduce_class(cls: Public) -> Any:
    if cls.__module__.startswith("bondlib."):
        return pkgutil.resolve_name, (f"bondlib:{cls.__name__}",)
    return cls.__qualname__  # a user's subclass is pickled in the usual way


copyreg.pickle(Public, _reduce_class)


def call_ufunc(function: Any, force: Any, /, **parameters: float) -> Any:
    """Let a fit call a ufunc, which takes no keywords. Pickles name this, so it cannot move."""
    return function(force, *parameters.values())
