"""The library runs wherever it is installed, whatever numba's cache holds."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import MIXED
from scipy.special import lambertw

import bondlib as bl

KERNELS = """
from typing import NamedTuple
from bondlib._compile import kernel

class Pair(NamedTuple):
    values: tuple
    scale: float

@kernel()
def last(pair):
    return pair.values[len(pair.values) - 1] * pair.scale

def run(n):
    return last(Pair(tuple(range(1, n + 1)), 2.0)), sum(last.stats.cache_hits.values())
"""

CALLS_THE_MODEL = """
from bondlib._compile import kernel
from bondlib.model.rules import shared_extension

@kernel()
def extension():
    return shared_extension(6.0, (1.0,), (3.0,))
"""

ON_A_TERMINAL = """
import os, sys
os.environ.pop("BONDLIB_PROGRESS", None)
sys.stderr = sys.stdout
sys.stderr.isatty = lambda: True
"""
STRENGTH = "bl.critical_force(bl.two_populations(10))"  # this compiles several kernels

# Takes from numba each private part that the library uses, as a later release might.
LATER_NUMBA = """
import numba
from numba.core import caching, ccallback, cpu  # numba's own ccallback needs FunctionCache

for base in cpu.CPUTargetOptions.__mro__:
    for option in {"_nrt", "forceinline", "no_cfunc_wrapper"} & set(vars(base)):
        delattr(base, option)
del caching.FunctionCache
save = caching.IndexDataCacheFile.save
caching.IndexDataCacheFile.save = lambda self, *arguments: save(self, *arguments)
"""


def python(folder, code, **environment):
    """Start a new process in ``folder``, and return a function that waits for what it prints."""
    inherited = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    process = subprocess.Popen(
        [sys.executable, "-W", "error", "-c", code],
        cwd=folder,
        env=inherited | {"PYTHONPATH": str(Path(bl.__file__).parents[1])} | environment,
        stdout=subprocess.PIPE,
        text=True,
    )

    def output():
        text = process.communicate()[0]
        assert process.returncode == 0
        return text.split()

    return output


def run_kernel(folder, n):
    return python(folder, f"import kernels; print(*kernels.run({n}))")


def test_with_no_folder_to_write_to_it_compiles_and_says_so_once(tmp_path):
    # A file in a folder's place stops root too, which permissions would not.
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(bl.__file__).parent, tmp_path / "bondlib", ignore=ignore)
    for source in list(package.rglob("__init__.py")):
        source.with_name("__pycache__").touch()
    home = str(package / "__pycache__")
    code = f"{ON_A_TERMINAL}import bondlib as bl; print(bl.__file__); print({STRENGTH})"
    file, *notice, strength = python(tmp_path, code, HOME=home, XDG_CACHE_HOME=home)()
    assert Path(file).parent.samefile(package)
    assert " ".join(notice).count("is compiling") == 1
    assert float(strength) == pytest.approx(10 * lambertw(1 / np.e).real, rel=1e-12)
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_cache_watches_the_model(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(bl.__file__).parent, tmp_path / "bondlib", ignore=ignore)
    (tmp_path / "kernels.py").write_text(CALLS_THE_MODEL)
    code = (
        "import kernels; print(kernels.extension(), *kernels.extension.stats.cache_hits.values())"
    )
    assert python(tmp_path, code)() == ["2.0"]
    assert python(tmp_path, code)() == ["2.0", "1"]
    model = package / "model" / "rules.py"
    model.write_text(model.read_text("utf-8").replace("force / total", "force * total"), "utf-8")
    assert python(tmp_path, code)() == ["18.0"]


def test_the_cache_survives_races_damage_and_an_upgrade(tmp_path):
    source = tmp_path / "kernels.py"
    source.write_text(KERNELS)
    for cached in "01":  # two cold processes at once, with different types; then two warm ones
        two, three = run_kernel(tmp_path, 2), run_kernel(tmp_path, 3)
        assert (two(), three()) == (["4.0", cached], ["6.0", cached])
    files = list(tmp_path.rglob("*.nbc"))
    assert len(files) == 2

    for file in files:
        file.write_bytes(file.read_bytes()[:100])
    assert run_kernel(tmp_path, 2)() == ["4.0", "0"]

    source.write_text(KERNELS.replace("Pair", "Renamed").replace("2.0", "3.0"))
    assert run_kernel(tmp_path, 2)() == ["6.0", "0"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


SOLVERS = """[
    bl.lifetime(c, 3),
    bl.lifetime_matrix(c, 2000, log10=True)[1, 0],
    bl.lifetime_std(c, 3),
    bl.survival(c, 3, 2.0),
    bl.survival(c, bl.Ramp(20), 0.5),
    bl.lifetime(bl.Cluster([bl.Population(2, 1)]), bl.Schedule([0, 1], [0, 1], repeat=True)),
    bl.critical_force(c),
    bl.critical_force_map([2.0], [3.0]).critical_force[0, 0],
    bl.mean_field(c, 1, [1.0]).bonds[0, 0],
    bl.sample_lifetimes(c, 6, runs=5, rng=1).times.mean(),
    bl.sample_lifetimes(c, bl.Ramp(5), runs=5, rng=1).times.mean(),
]"""


PRINT_ALL = f"import bondlib as bl; from oracles import MIXED as c; print(*{SOLVERS})"


def test_the_numbers_are_the_same_without_compilation():
    slow = python(Path(__file__).parent, PRINT_ALL, NUMBA_DISABLE_JIT="1")
    compiled = eval(SOLVERS, {"bl": bl, "c": MIXED})
    np.testing.assert_allclose(np.array(slow(), float), compiled, rtol=1e-7)


def test_the_numbers_are_the_same_without_numbas_private_parts(tmp_path):
    """These solvers use each option of ``kernel``, and are the quickest to compile."""
    solvers = "[bl.lifetime(c, 3), bl.critical_force(c), bl.simulate(c, 1, 1, rng=1).events[0]]"
    code = f"{LATER_NUMBA}import bondlib as bl; from oracles import MIXED as c; print(*{solvers})"
    later = python(Path(__file__).parent, code, NUMBA_CACHE_DIR=str(tmp_path))
    today = eval(solvers, {"bl": bl, "c": MIXED})
    np.testing.assert_allclose(np.array(later(), float), today, rtol=1e-12)
    assert list(tmp_path.rglob("*.nbi"))  # numba's own index has kept the compiled code


def test_a_second_process_compiles_nothing_and_says_nothing():
    today = eval(SOLVERS, {"bl": bl, "c": MIXED})
    code = f"""{ON_A_TERMINAL}
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    {PRINT_ALL}
print(len(recorder.buffer))
"""
    *numbers, compiled = python(Path(__file__).parent, code)()
    assert (len(numbers), compiled) == (len(today), "0")
