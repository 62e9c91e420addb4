# The core's tests on other builds and other processors. Included by the Makefile.

CORE_TESTS := -q -m "not slow" tests/kernels tests/condensation tests/inner tests/krylov \
	tests/test_threads.py

.PHONY: test-instruction-sets test-sanitizers test-arm

# `make test` runs the widest set.
test-instruction-sets: core
	set -e; for isa in $$($(BIN)/python -c \
		'from blockprec.kernels.processor import instruction_sets as s; print(*s()[:-1])'); do \
		echo "on $$isa:"; BLOCKPREC_ISA=$$isa $(BIN)/pytest $(CORE_TESTS); \
	done

# This needs GCC. Only the baseline is built, since AddressSanitizer cannot see masked loads.
# Python does not link the C++ library, which must be there when the sanitizer starts.
test-sanitizers: $(BIN)/blockprec
	$(WITH_TOOLS) pip install -q --no-deps --no-build-isolation --upgrade \
		--target build/sanitized/site --config-settings build-dir=build/sanitized/core \
		--config-settings cmake.define.BLOCKPREC_SANITIZE=ON --config-settings install.strip=false .
	LD_PRELOAD="$$($(CXX) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONPATH="$(CURDIR)/build/sanitized/site" \
		$(BIN)/pytest --capture=sys $(CORE_TESTS)

# On an x86-64 Debian: cross-compile the core, and test it with conda-forge's Python under QEMU.
ARM := build/arm
ARM_PYTHON = $(shell $(BIN)/python -c 'import sysconfig; print(sysconfig.get_python_version())')

$(ARM)/ready: | $(BIN)/blockprec
	command -v qemu-aarch64 && command -v aarch64-linux-gnu-g++ \
		|| $(APT_INSTALL) qemu-user g++-aarch64-linux-gnu
	$(call conda_create,$(ARM)/python) --platform linux-aarch64 python=$(ARM_PYTHON)
	$(BIN)/pip install -q --target $(ARM)/site --only-binary :all: \
		--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
		click h5py hypothesis meshio modepy networkx psutil pytest rich scikit-fem scipy \
		threadpoolctl
	touch $@

# PyAMG has no wheel for Arm, so the few tests that need it are left out.
test-arm: $(ARM)/ready
	$(WITH_TOOLS) cmake -S . -B $(ARM)/core -G Ninja -DCMAKE_BUILD_TYPE=Release \
		-DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DBLOCKPREC_WERROR=$(WERROR) \
		-DPython_EXECUTABLE="$(CURDIR)/$(BIN)/python" \
		-DPython_INCLUDE_DIR="$(CURDIR)/$(ARM)/python/include/python$(ARM_PYTHON)" \
		-Dnanobind_DIR="$$($(BIN)/python -m nanobind --cmake_dir)"
	$(WITH_TOOLS) cmake --build $(ARM)/core
	rm -rf $(ARM)/site/blockprec && cp -R blockprec $(ARM)/site && rm -f $(ARM)/site/blockprec/*.so
	cp $(ARM)/core/_core.*.so $(ARM)/site/blockprec/_core.so
	PYTHONPATH=$(ARM)/site qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu \
		$(ARM)/python/bin/python -P -m pytest $(CORE_TESTS) \
		-k "not (wind or oseen or test_a_system_from_blocks)"
