PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench samples pictures clean

demo: $(VENV)/.installed ## Enhance samples/ into out/demo
	$(BIN)/heq equalize samples out/demo --space ycrcb --overwrite

test: $(VENV)/.developing ## Set HEQ_CORPUS to a folder of real files to test those too
	@# Bytecode spares each process the compiling, and OpenBLAS's threads would only spin.
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.developing ## BENCH takes arguments, such as: photos/ --only equalize
	$(BIN)/pip install --quiet pyvips
	$(BIN)/python -m benchmarks $(BENCH)

samples: $(VENV)/.developing
	$(BIN)/python samples/make_samples.py

pictures: $(VENV)/.developing ## The pictures in the README and docs/
	$(BIN)/python -m tools.docs

clean:
	rm -rf $(VENV) .venv-* out dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_OPTIONS) --editable '.[all,dev]'
	touch $@ $(VENV)/.installed
