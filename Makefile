# Every target sets up .venv by itself.
PYTHON ?= python3
BIN := .venv/bin
RUN := $(BIN)/python -m
READY := .venv/ready
PYTEST := pytest --numprocesses 2 --dist loadfile
# Every model and command once, the readers of files, and the released interface.
QUICK := tests/tour tests/data tests/test_public_interface.py

.PHONY: demo test test-slow test-studies test-newest lint docs results evidence benchmarks notebooks

demo: $(READY)
	$(BIN)/bayes-reopen demo

test: $(READY)
	$(RUN) $(PYTEST) $(QUICK)

test-slow: $(READY)
	$(RUN) $(PYTEST) -m "not study" $(addprefix --ignore=,$(QUICK))

test-studies: $(READY)
	$(RUN) $(PYTEST) -m study

# The shorter tests on the newest Python and libraries, without constraints.txt.
test-newest:
	python3.13 -m venv --clear .venv-newest
	.venv-newest/bin/python -m pip install -q -e '.[dev]'
	.venv-newest/bin/python -m $(PYTEST) -m "not slow and not study"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Open build/site/index.html. Ruff, which lays out the signatures, must be on the PATH.
docs: $(READY)
	PATH="$(CURDIR)/$(BIN):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build --strict

# A study exits with 3 when some fit has not converged; the pages say which.
results: $(READY)
	for study in qsir sirsdl new-york uncertainty reopening; do \
		$(BIN)/bayes-reopen run inference/$$study.toml --out out/$$study; \
		status=$$?; [ $$status = 0 ] || [ $$status = 3 ] || exit $$status; \
	done
	for page in qsir sirsdl pooled_effects new_york plan uncertainty reopening; do $(RUN) scripts.$$page || exit; done

# scripts.hub, scripts.history and scripts.school_holidays are run apart: each needs a folder of
# files that the package does not download, which its page names.
evidence: $(READY)
	for part in engines regions coverage reporting placebos verdict joint real_panels diseases robustness calibration pooling forecasts plain evaluation laplace_and_nuts intervals; do $(RUN) scripts.$$part || exit; done

benchmarks: $(READY)
	$(RUN) pip install -q -c constraints.txt -e '.[rivals]'
	$(RUN) benchmarks.speed blackjax loop blackjax --problems qsir
	$(RUN) benchmarks.speed stan ours stan --problems sirsdl sirsdl:AZ-Maricopa
	$(RUN) benchmarks.speed textbook ours numpyro --problems new-york
	for part in command panels ablations svi langevin grid growth; do $(RUN) benchmarks.$$part || exit; done

notebooks: $(READY)
	$(RUN) pip install -q -c constraints.txt -e '.[notebooks]'
	cd notebooks && PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace *.ipynb

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(RUN) pip install -q -c constraints.txt -e '.[dev]'
	touch $@
