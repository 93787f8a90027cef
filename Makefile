PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: book test outputs lint rerun-test browser-test bench lab clean

book: $(READY)
	$(BIN)/jupyter-book build . --all -W -n --keep-going

# A file's tests stay in one process, as a notebook's cells must.
test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --nbval --nbval-current-env \
		-n auto --maxprocesses 4 --dist loadfile

# Runs each chapter with a reader's other values.
rerun-test: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest tests/reruns/test_*.py -n auto --maxprocesses 4

outputs: $(READY)
	$(BIN)/python tests/stored_outputs.py $(CHAPTERS)

lint: .venv/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Reads the book that `make book` built, in the Chromium on PATH.
browser-test: .venv/.extra-browser
	$(BIN)/pytest tests/browser/test_*.py -n 2

bench: .venv/.extra-bench
	$(BIN)/python benchmarks/run.py

lab: .venv/.extra-lab notebooks
	$(BIN)/jupyter-lab notebooks

# The reader's own copies, which no later build overwrites. Delete the folder for a fresh set.
notebooks:
	test -f _build/html/index.html -a -d _build/notebooks || $(MAKE) book
	cp -R _build/notebooks $@

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $@

.venv/.extra-%: $(READY)
	$(BIN)/python -m pip install --quiet -r requirements.txt -e ".[$*]"
	touch $@
