PYTHON ?= python3
VENV ?= .venv
# The version that the figures were measured with. The package itself accepts a range.
TORCH ?= torch==2.13.0
BIN = $(VENV)/bin

# Libraries are installed uncompiled, so every process would otherwise compile them again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint clean

demo: $(VENV)/has-trainer
	$(BIN)/zonewatch demo

test: lint
	sh tests/install-programs.sh
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/has-dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile '$(TORCH)'
	$(BIN)/pip install --quiet --no-compile --editable '.[$*]'
	touch $@

clean:
	rm -rf $(VENV) build *.egg-info
