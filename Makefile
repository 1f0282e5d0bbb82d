# Each target makes the environment it needs in .venv, from python3 alone.
PYTHON ?= python3
BIN := .venv/bin
BUILD := pyproject.toml setup.py $(wildcard building/*.py) $(shell find mtdenoise -name "*.[ch]")
DESKTOPS := win-64 osx-arm64 osx-64 linux-64 linux-aarch64

EXTRAS_run := plot
EXTRAS_test := test,all,cluster
EXTRAS_lint := $(EXTRAS_test),lint
EXTRAS_bench := bench,raw
EXTRAS_train := train
# Libraries are compiled to bytecode as they are first used, and not all at once by pip.
unexport PYTHONDONTWRITEBYTECODE
# The environment for `run` builds the kernels, for this processor. The others add libraries to it,
# but the benchmarks need every width.
BUILDING := MTDENOISE_NO_KERNEL=1
.venv/installed-run: BUILDING := MTDENOISE_BUILD_NATIVE=1
.venv/installed-bench: BUILDING :=
.venv/installed-test .venv/installed-train: .venv/installed-run
KERNEL_TESTS := -o python_files="test_*kernel.py"
NATIVE ?= 1
# The review page's scripts share their names, so no file alone shows which are unused.
PAGE := mtdenoise/jobs/outputs/review/page

.PHONY: run test lint asan installed qualify wheels windows arm package newest oldest
.PHONY: bench train train-trial samples clean
.PRECIOUS: .venv/installed-% build/pythons/%/conda-meta

# Denoises a sample and runs the paper's experiment, into out/.
run: .venv/installed-run
	mkdir -p out
	$(BIN)/mtdenoise denoise sample_images/noisy-photo.jpg --out-dir out --compare out/before-after.png
	$(BIN)/mtdenoise run sample_images/leaves.png --out-dir out --save-noisy out/leaves.noisy.png

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 -rfEs $(ARGS)

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	npx --yes @biomejs/biome@2.2 lint --error-on-warnings --skip=correctness/noUnusedVariables $(PAGE)
	npx --yes --package typescript@5.9 tsc --noEmit --strict --checkJs --target es2022 $(PAGE)/*.js $(PAGE)/*.ts
	$(BIN)/pytest -q tests/test_project.py -k layer_check

# The kernels' tests, on a copy built with AddressSanitizer. Needs GCC. NATIVE= builds every width.
asan: .venv/installed-test
	rm -rf build/asan
	CFLAGS="-fsanitize=address -fno-omit-frame-pointer" MTDENOISE_BUILD_NATIVE=$(NATIVE) \
	    $(BIN)/python setup.py -q build --build-base build/asan --build-lib build/asan/lib
	cd build/asan/lib && CI=true ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc \
	    LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
	    ../../../$(BIN)/python -m pytest -q -s ../../../tests $(KERNEL_TESTS)

# Installs the last commit with pip, and tests its kernels at every width that runs here.
installed:
	PYTHON=$(PYTHON) bash .ci/installed

# Before a release, on Debian or Ubuntu with micromamba. It takes up to an hour.
qualify:
	bash .ci/qualify

# A wheel for each desktop, in dist/.
wheels: $(DESKTOPS:%=dist/%) build/tools/bin/abi3audit
	build/tools/bin/abi3audit --strict $(DESKTOPS:%=dist/%/*.whl)

dist/%: $(BUILD) $(shell git ls-files mtdenoise 2>/dev/null) | build/pythons/%/conda-meta build/tools/bin/abi3audit
	rm -rf $@ build/wheels/$*/lib*
	MTDENOISE_BUILD_FOR=$* build/tools/bin/pip wheel -q --no-deps --no-build-isolation -w $@ .

build/pythons/%/conda-meta:
	micromamba create -y -q -r build/mamba -p "$(CURDIR)/$(@D)" --platform $* -c conda-forge python=3.11

build/tools/bin/abi3audit:
	$(PYTHON) -m venv build/tools
	build/tools/bin/pip install -q -U pip setuptools abi3audit
	build/tools/bin/pip install -q "$$(build/tools/bin/python -c 'from building.compilers import ZIG; print(ZIG)')"

# The suite and the manual's commands, on the Windows wheel under Wine.
windows: dist/win-64
	bash .ci/windows $(ARGS)

# The kernels' tests and one picture, on the aarch64 wheel under qemu-user.
arm: dist/linux-aarch64 .venv/installed-test
	bash .ci/arm

# Installs the Linux wheel, and the last commit from git with and without a compiler.
package: dist/linux-64
	PYTHON=$(PYTHON) bash .ci/package

# The last commit's file tests, with the newest libraries and with the oldest allowed.
newest:
	PYTHON=$(PYTHON) bash .ci/newest

oldest:
	PYTHON=$(PYTHON) bash .ci/oldest

bench: .venv/installed-bench
	$(BIN)/python -m compileall -q mtdenoise
	$(BIN)/python -m benchmarks $(ARGS)

train: .venv/installed-train
	$(BIN)/python -m training $(if $(PHOTOGRAPHS),--photographs "$(PHOTOGRAPHS)") $(ARGS)

# A few steps of each network's training, which saves nothing.
train-trial: .venv/installed-train
	$(BIN)/python -m training --trial --photographs sample_images

# Draws sample_images/ and the manual's example pictures.
samples: .venv/installed-test
	$(BIN)/python -m mtdenoise.experiments.samples sample_images
	$(BIN)/python -m training.samples sample_images
	$(BIN)/mtdenoise denoise --overwrite sample_images/noisy-photo.jpg -o /dev/null --compare docs/before-after.png
	$(BIN)/mtdenoise denoise --overwrite sample_images/noisy-blocks.jpg -o /dev/null --compare docs/example-jpeg.png
	$(BIN)/mtdenoise denoise --overwrite sample_images/noisy-leaves.dng -o /dev/null --compare docs/example-raw.png
	$(BIN)/mtdenoise denoise --overwrite sample_images/noisy-cells.ome.tif --dtype float32 -o /dev/null \
	    --compare docs/example-cells.png
	$(BIN)/mtdenoise denoise --overwrite sample_images/noisy-head --out-dir out --compare docs/example-head.png
	$(BIN)/mtdenoise denoise --overwrite sample_images/noisy-columns.png --stripes columns -o /dev/null \
	    --compare docs/example-stripes.png
	$(BIN)/mtdenoise denoise --overwrite sample_images/noisy-stars.tif --dead-pixels -o /dev/null \
	    --compare docs/example-stars.png
	$(BIN)/mtdenoise run --overwrite sample_images/phantom.png -o /dev/null --plot docs/example-run.png
	$(BIN)/mtdenoise run --overwrite sample_images/leaves.png -o docs/example-run-result.png --log /dev/null \
	    --save-noisy docs/example-run-noisy.png

clean:
	rm -rf .venv build dist out *.egg-info
	find mtdenoise -name "*.so" -delete

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-%: $(BUILD) | $(BIN)/python
	@echo "Installing mtdenoise[$(EXTRAS_$*)] in .venv. This is done once."
	@# Kernels that were built for one version of Python would hide those for the stable ABI.
	@find mtdenoise -name "*.cpython-*.so" -delete
	$(BUILDING) $(BIN)/python -m pip install --no-compile -e ".[$(EXTRAS_$*)]"
	$(BIN)/python -m compileall -q mtdenoise
	touch $@
