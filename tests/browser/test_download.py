"""A reader who has only the published site can rerun it. Each test installs into a new Python."""

import functools
import http.server
import os
import shlex
import subprocess
import sys
import threading
import urllib.request
import venv
import zipfile
from contextlib import contextmanager
from pathlib import Path

import nbformat
from built import HTML, ROOT

ENVIRONMENT = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}


@contextmanager
def serving(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def new_python(folder):
    """Return a function that runs a command as it would run in a new, activated environment."""
    venv.create(folder, with_pip=True)
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    environment = ENVIRONMENT | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}

    def run(command, cwd):
        program, *arguments = shlex.split(command)
        result = subprocess.run(
            [programs / program, *arguments],
            cwd=cwd,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    return run


def assert_reruns(run, path):
    """Empty a notebook, execute it, and find its computed sentence again."""
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        cell.get("outputs", []).clear()
    nbformat.write(notebook, path)
    run(f"jupyter execute --inplace {path.name}", path.parent)
    assert "The enhancement of these 3 populations is 3.000." in path.read_text("utf-8")
    where = run("python -c 'import bondlib; print(bondlib.__file__)'", path.parent)
    assert ROOT not in Path(where.strip()).parents


def test_the_download_runs_as_the_front_page_says(browser, tmp_path):
    with serving(HTML) as address, browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{address}/chapters/index.html")
        with page.expect_download() as download:
            page.get_by_role("link", name="all chapters as notebooks").click()
        with zipfile.ZipFile(download.value.path()) as archive:
            archive.extractall(tmp_path)
        install, start = page.inner_text("#rerunning-a-chapter pre").strip().splitlines()

    (folder,) = tmp_path.iterdir()
    chapters = {path.stem for path in (ROOT / "chapters").glob("*.md")} - {"bibliography"}
    assert {path.stem for path in folder.glob("*.ipynb")} == chapters
    run = new_python(tmp_path / "python")
    run(install, folder)
    run(f"{start} --version", folder)
    assert_reruns(run, folder / "appendix.ipynb")


def test_a_single_notebook_installs_the_library_from_the_site(tmp_path):
    site, contents = tmp_path / "_build" / "html", tmp_path / "_toc.yml"
    contents.write_text("format: jb-book\nroot: chapters/appendix\n")
    with serving(site) as address:
        builder = Path(sys.executable).with_name("jupyter-book")
        command = [builder, "build", ROOT, "--toc", contents, "--path-output", tmp_path]
        subprocess.run(command, env=ENVIRONMENT | {"BOOK_ADDRESS": address}, check=True)

        path = tmp_path / "appendix.ipynb"
        urllib.request.urlretrieve(f"{address}/_sources/chapters/appendix.ipynb", path)
        run = new_python(tmp_path / "python")
        run("pip install ipykernel nbclient", tmp_path)
        assert_reruns(run, path)
