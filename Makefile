PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-real lint install tools kernels schemas constraints

demo: install
	@$(BIN)/gridmend demo

# More workers than cores, since many tests wait for servers.
test: lint tools
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder --ignore tests/real

# The slow tests, on real parts such as a browser, a Kafka cluster, a Kubernetes API server and an OIDC issuer.
test-real: tools
	$(BIN)/pytest --numprocesses 2 --dist loadfile tests/real

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Gridmend needs Python 3.11 or later: set PYTHON")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade 'pip>=25.1'
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[demo,gurobi,pandapower]' --group dev
	@touch $@

# A test skips without its program, so a failure here does not stop the others.
tools: install
	@$(MAKE) --silent .tools/.installed || echo "The tests will look on PATH for helm, Compose and Kubernetes."
	@$(BIN)/python -m gridmend.demo.kafka_jars || echo "The tests will use the embedded broker, or skip."

.tools/.installed: .ci/conda-packages.txt
	@command -v micromamba >/dev/null || { echo "There is no micromamba on PATH to install $<." >&2; exit 1; }
	rm -rf .tools
	micromamba create --quiet --yes --prefix "$(CURDIR)/.tools" --override-channels --channel conda-forge --file $<
	@touch $@

kernels: install
	$(BIN)/python -c 'from gridmend.planning.planner import warm_up; warm_up()'

schemas: install
	rm -rf schemas && $(BIN)/gridmend schemas schemas
	$(BIN)/gridmend settings > docs/settings.md
	$(BIN)/python helm/generate.py

constraints:
	$(BIN)/uv pip compile pyproject.toml --universal --python-version 3.11 --all-extras --group dev --no-header --no-annotate --quiet -o constraints.txt
