"""Every public function has an example in its docstring, and the example is true."""

import doctest
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bondlib as bl

CLASSES = ["Slip", "Catch", "Dudko", "Population", "Cluster", "Ramp", "Schedule", "Fit"]
DOCUMENTED = [
    *(value for name in bl.__all__ if inspect.isfunction(value := getattr(bl, name))),
    *(value for name in bl.plot.__all__ if inspect.isfunction(value := getattr(bl.plot, name))),
    *(
        function
        for name, function in inspect.getmembers(bl.plain, inspect.isfunction)
        if function.__module__ == "bondlib.plain" and not name.startswith("_")
    ),
    bl.plain,
    *(getattr(bl, name) for name in CLASSES),
    bl.Cluster.replace,
    bl.Slip.from_barrier,
    bl.Catch.from_barriers,
]


@pytest.mark.parametrize("public", DOCUMENTED, ids=lambda public: public.__name__)
def test_the_example_prints_what_it_says(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example may write a file
    plt.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(public), {"bl": bl, "np": np}, public.__name__, None, None
    )
    failed, tried = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert tried
    assert not failed
