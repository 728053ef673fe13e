PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
comma = ,
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -c constraints.txt
# uv takes a fifth of pip's time. It does not read pip's settings, so pip does the work where they
# name an index, and whenever uv fails.
install = { ! $(BIN)/python -m pip config list | grep -qE 'index|proxy' \
	&& { test -x $(BIN)/uv || $(PIP) uv; } \
	&& $(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt $(1); } || $(PIP) $(1)

# The tests start hundreds of processes, and without bytecode each would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check lint kafka chaos study bench wheel

demo: $(VENV)/.product
	@$(BIN)/streamboot demo $(ARGS)

# A file stays in one process, so no two fault tests run at once.
test: $(VENV)/.tools
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

check: lint
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not server" $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kafka: $(VENV)/.product
	@$(BIN)/python -m devtools.kafka $(ARGS)

chaos: $(VENV)/.tools
	$(BIN)/python -m devtools.chaos $(ARGS)

study: $(VENV)/.tools
	$(BIN)/python -m benchmarks.study $(ARGS)

bench: $(VENV)/.tools $(VENV)-peers/.installed
	$(BIN)/python -m benchmarks.speed --peers-python $(VENV)-peers/bin/python $(ARGS)

# With machine code for any CPU of this architecture, so that its users compile nothing.
wheel: $(VENV)/.product
	@$(call install,hatchling)
	HATCH_BUILD_HOOKS_ENABLE=true $(BIN)/python -m hatchling build -t wheel

# Quix Streams pins its own confluent-kafka, so it gets its own environment.
$(VENV)-peers/.installed: benchmarks/speed/peers/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check -r $<
	@touch $@

$(VENV)/.product: pyproject.toml constraints.txt
	@echo "Installing streamboot into $(VENV)" >&2
	@$(PYTHON) -m venv $(VENV)
	@$(call install,-e .)
	@touch $@

$(VENV)/.tools: $(VENV)/.product
	@$(call install,-e '.[test$(comma)lint]')
	@touch $@
