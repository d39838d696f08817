PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SPHINX := $(BIN)/sphinx-build -q -W --keep-going -j 2 -c docs . build/site

# One BLAS thread: the tests run in two processes, and the benchmarks compare like with like.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
export MPLBACKEND := Agg
# Many tests start a Python, which would otherwise compile the package each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: test test-lowest demo docs bench coverage-study duan-study design-study bagging-study screened-study hypothesis-study vignettes

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(SPHINX)
	$(BIN)/pytest -n 2

# Every ">=" of pyproject.toml becomes "==". Those versions need Python 3.10 or 3.11.
test-lowest:
	$(PYTHON) -m venv --clear $(VENV)-lowest
	sed 's/\[dataframe,distributed\]//' pyproject.toml | grep -oE '[a-z-]+>=[0-9.]+' | sed 's/>=/==/' \
		> $(VENV)-lowest/pins.txt
	$(VENV)-lowest/bin/python -m pip install --quiet -c $(VENV)-lowest/pins.txt -e ".[dev]"
	$(VENV)-lowest/bin/pytest -n 2

demo: $(VENV)/.plot,sklearn
	$(BIN)/python examples/demo.py build/demo

docs: $(VENV)/.docs
	$(SPHINX)

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/statistic_races.py
	$(BIN)/python benchmarks/design_grid.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/glm_speed.py
	$(BIN)/python benchmarks/lasso_speed.py
	$(BIN)/python benchmarks/everyday_speed.py
	$(BIN)/python benchmarks/hypothesis_speed.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/large_data.py

coverage-study: $(VENV)/.bench
	$(BIN)/python benchmarks/auto_study.py
	$(BIN)/python benchmarks/multiplicity_study.py
	$(BIN)/python benchmarks/band_study.py
	$(BIN)/python benchmarks/coverage_study.py
	$(BIN)/python benchmarks/false_alarms.py

duan-study design-study bagging-study screened-study hypothesis-study: %-study: $(VENV)/.bench
	$(BIN)/python benchmarks/$*_study.py

vignettes: $(VENV)/.all
	$(BIN)/python vignettes/build.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp file is named after the extras that it installs.
$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
