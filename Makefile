# Each target makes the environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
DEMO := .venv-demo/bin
DEV := .venv/bin

.PHONY: demo test test-long lint install-check clean

demo: $(DEMO)/.installed
	$(DEMO)/pcts compare ieee30
	$(DEMO)/pcts compare five_bus_day --gap 0.005

test: $(DEV)/.installed
	$(DEV)/python -m pytest -n 2 --dist loadfile $(ARGS)

test-long: $(DEV)/.installed
	$(DEV)/python -m pytest --hypothesis-profile=long $(ARGS)

lint: $(DEV)/.installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports --no-cache

install-check:
	PYTHON="$(PYTHON)" bash .ci/install-check

clean:
	rm -rf .venv .venv-demo build dist *.egg-info

$(DEMO)/.installed: pyproject.toml setup.cfg
	"$(PYTHON)" -m venv .venv-demo
	$(DEMO)/python -m pip install --quiet --disable-pip-version-check --editable '.[report]'
	touch $@

$(DEV)/.installed: pyproject.toml setup.cfg
	"$(PYTHON)" -m venv .venv
	$(DEV)/python -m pip install --quiet --disable-pip-version-check --editable '.[test,lint]'
	touch $@
