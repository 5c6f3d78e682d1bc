PYTHON ?= python3
VENV ?= .venv
DEMO ?= out/demo
PARALLEL ?= -n logical --maxprocesses 4 --dist worksteal

# The second environment has FEniCS, cyipopt and NumPy 1.26. It runs all the everyday tests again. Of
# the slow ones it repeats those that take files and commands from end to end, and not the long
# statistical checks, the studies, the browser or the handling of processes.
END_TO_END = (cli or config or files or compatibility) and not test_batch_runs and not test_docs
SECOND_RUN = --ignore tests/applications --ignore tests/test_import_rules.py \
	-k "not mpich and (not slow or fenics or own-models or $(END_TO_END))"
# An installer ends with status 3 where it cannot work. In CI that is a failure.
OR_SKIP = || test $$? = 3 -a "$(CI)" != true

BIN = $(abspath $(VENV))/bin
TOOLS = $(VENV)/.tools-installed
OED = .venv-demo/bin/oed

define make_venv
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
	{ echo "oed needs Python 3.11 or later. Name one: make PYTHON=python3.12 $(MAKECMDGOALS)"; exit 1; }
test -x $(1)/bin/pip || $(PYTHON) -m venv $(1)
endef

.PHONY: help demo docs tools test test-fast lint bench

help:
	@echo "make demo       design and compare sensors on the square, in an environment of its own"
	@echo "make docs       build the manual as a site, in out/site"
	@echo "make test       install what the tests need, system packages too, and run them all"
	@echo "make test-fast  the everyday tests, without the slow ones"
	@echo "make lint       ruff, mypy and the rules on imports"
	@echo "make bench      the benchmarks"

demo: .venv-demo/.installed
	$(OED) example square $(DEMO)
	$(OED) design $(DEMO)/problem.toml --out $(DEMO)/design
	$(OED) compare $(DEMO)/problem.toml $(DEMO)/design/design.csv --out $(DEMO)/compare
	@echo
	@echo "Open these reports in a browser:"
	@echo "  $(abspath $(DEMO))/design/report.html"
	@echo "  $(abspath $(DEMO))/compare/report.html"

docs: $(TOOLS)
	"$(BIN)/mkdocs" build
	@echo "Open $(abspath out/site/index.html)"

tools: $(TOOLS)

test: $(TOOLS)
	scripts/apt-install.sh chromium openmpi-bin $(OR_SKIP)
	scripts/install-modflow.sh "$(BIN)" $(OR_SKIP)
	PATH="$(BIN):$$PATH" python -m pytest -m "slow or not slow" --ignore tests/fenics $(PARALLEL)
	PATH="$$PATH:$(BIN)" scripts/test-fenics.sh $(SECOND_RUN) $(PARALLEL)

test-fast: $(TOOLS)
	PATH="$(BIN):$$PATH" python -m pytest --ignore tests/fenics $(PARALLEL)

lint: $(TOOLS)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

bench: $(TOOLS)
	scripts/install-fenics.sh .venv-fenics || test $$? = 3
	PATH="$(BIN):$$PATH" python applications/benchmarks/run.py --out out/bench --overwrite

.venv-demo/.installed: setup.cfg
	$(call make_venv,.venv-demo)
	@echo "Installing oed and its dependencies. The first time takes a minute or two."
	.venv-demo/bin/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

# The mpich wheel brings an MPI library and its launcher. pyEMU's pins would hold NumPy back.
$(TOOLS): setup.cfg
	$(call make_venv,$(VENV))
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --editable '.[all,mpi,docs,test,lint]' mpich
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check --no-deps pyemu
	touch $@
