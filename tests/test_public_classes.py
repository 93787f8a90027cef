"""Public classes show their source, and their pickles outlive a change of the library's layout."""

import abc
import copy
import functools
import inspect
import io
import pickle
from pathlib import Path

import pytest

import bondlib as bl

CLASSES = [value for name in bl.__all__ if isinstance(value := getattr(bl, name), type)]


class Patched(bl.Slip, abc.ABC):
    """A user's subclass."""


class WithoutInnerModules(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("bondlib."), f"the pickle names {module}.{name}"
        return super().find_class(module, name)


def round_trip(value, protocol=None):
    return WithoutInnerModules(io.BytesIO(pickle.dumps(value, protocol))).load()


@pytest.mark.parametrize("cls", CLASSES)
def test_a_class_shows_its_source_and_pickles_under_its_public_name(cls):
    assert f"class {cls.__name__}(" in inspect.getsource(cls)
    assert round_trip(cls) is cls


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_objects_come_back_under_every_protocol(protocol):
    cluster = bl.Cluster(
        [bl.Population(3, 1, Patched(2, 3)), bl.Population(2, 1, bl.Dudko(1, 2, 3))]
    )
    assert round_trip(cluster, protocol) == copy.deepcopy(cluster) == cluster


def test_no_result_names_an_inner_module(monkeypatch):
    folder = Path(__file__).with_name("release")
    monkeypatch.syspath_prepend(folder)  # one of the stored fits is of a function in there
    for file in folder.glob("*.pickle"):
        stored = pickle.loads(file.read_bytes())
        assert round_trip(stored).keys() == stored.keys()
    cusp, forces = bl.Dudko(0.01, 4, 15, 0.5), [1, 10, 20, 30, 40]
    fit = bl.fit_law(functools.partial(bl.Dudko, shape=0.5), forces, 1 / cusp(forces), events=1e4)
    assert round_trip(fit).intervals() == fit.intervals()
