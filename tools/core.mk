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
