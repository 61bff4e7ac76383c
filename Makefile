# make            build/tomoqr and build/libtomoqr.so
# make test       every test (scripts/test installs what they need first)
# Variables: LAPACK=openblas|flame, SANITIZE=address,undefined|thread, BUILD=directory.

BUILD ?= build
LAPACK ?= openblas
CFLAGS ?= -O3 -g
PYTHON ?= build/venv/bin/python

PACKAGES := openblas liburing hdf5 libpng libtiff-4 matio fftw3 fftw3f libxxhash inih jansson zlib popt
GDCM ?= $(lastword $(wildcard /usr/include/gdcm-* /usr/local/include/gdcm-*))
MPI ?= $(shell pkg-config --exists ompi-c && echo ompi-c)
CUDA ?= $(patsubst %/bin/nvcc,%,$(firstword $(shell command -v nvcc) $(wildcard /usr/local/cuda/bin/nvcc)))
LAYERS := base ooc runtime tasks tasks/cpu matgen solvers formats imaging jobs

ifeq ($(filter clean,$(MAKECMDGOALS)),)
MISSING := $(strip $(foreach p,$(PACKAGES),$(shell pkg-config --exists $(p) || echo $(p))) $(if $(GDCM),,gdcm))
ifneq ($(MISSING),)
$(error missing libraries: $(MISSING); scripts/setup installs them)
endif
endif

SANITIZER := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all)
INCLUDES := -D_GNU_SOURCE -I. -Iinclude $(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(PACKAGES) $(MPI)) -I$(GDCM) $(CUDA:%=-I%/include))
# Unroll-and-jam turns some loops over lanes back into scalar code.
TUNING := $(if $(findstring clang,$(shell $(CC) --version)),-Wno-pass-failed,-fno-loop-unroll-and-jam)
COMPILE := $(TUNING) -Wall -Wextra -Wshadow $(WERROR) -fPIC -fvisibility=hidden -pthread \
    -fopenmp-simd -ffp-contract=fast -fno-math-errno -fno-trapping-math $(SANITIZER) $(INCLUDES) $(CPPFLAGS) $(CFLAGS)

# libflame comes first so that its LAPACK wins; it takes its BLAS from OpenBLAS.
LAPACK_openblas :=
LAPACK_flame := -lflame
ifeq ($(origin LAPACK_$(LAPACK)),undefined)
$(error LAPACK must be openblas or flame)
endif
LINK := -pthread $(SANITIZER) $(LDFLAGS) -Wl,--as-needed $(LAPACK_$(LAPACK)) \
    -lfftw3_threads -lfftw3f_threads $(shell pkg-config --libs $(PACKAGES))  -lm

objects = $(patsubst %.c,$(BUILD)/%.o,$(wildcard $(addsuffix /*.c,$(1))))
LIBRARY := $(call objects,$(LAYERS))
COMMAND := $(call objects,cli)
UNITS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))

.PHONY: all units sanitized includes test-units test info clean FORCE
PLUGINS := dicom $(if $(MPI),mpi) $(if $(CUDA),cuda)
all: $(BUILD)/tomoqr $(BUILD)/libtomoqr.so $(PLUGINS:%=$(BUILD)/tomoqr-%.so)

$(BUILD)/tomoqr-mpi.so: $(BUILD)/runtime/mpi/transport.o
	$(CC) -shared -o $@ $< $(LDFLAGS) $(shell pkg-config --libs $(MPI))

$(BUILD)/tomoqr-dicom.so: $(BUILD)/formats/gdcm.o
	$(CXX) -shared -o $@ $< $(LDFLAGS) -lgdcmMSFF -lgdcmDSED -lgdcmCommon

$(BUILD)/tomoqr: $(COMMAND) $(LIBRARY) $(BUILD)/link.flags
	$(CC) -o $@ $(filter %.o,$^) $(LINK)

$(BUILD)/libtomoqr.so: $(LIBRARY) $(BUILD)/link.flags
	$(CC) -shared -o $@ $(filter %.o,$^) $(LINK)

include tasks/cuda/cuda.mk

# Only these files use wider instructions, and only after asking the processor.
ifneq ($(filter x86_64%,$(shell $(CC) -dumpmachine)),)
$(BUILD)/tasks/cpu/avx2_%.o: ISA := -mavx2 -mfma
$(BUILD)/tasks/cpu/avx512_%.o: ISA := -mavx512f -mfma
endif

$(BUILD)/%.o: %.c $(BUILD)/compile.flags
	@mkdir -p $(@D)
	$(CC) -std=c11 $(COMPILE) $(ISA) -MMD -MP -c -o $@ $<

$(BUILD)/%.o: %.cpp $(BUILD)/compile.flags
	@mkdir -p $(@D)
	$(CXX) -std=c++17 $(filter-out $(SANITIZER),$(COMPILE)) -Os -g0 -MMD -MP -c -o $@ $<

# These change only when the flags do, so that switching a variable rebuilds what it affects.
$(BUILD)/compile.flags: FLAGS = $(CC) $(filter-out -Werror,$(COMPILE))
$(BUILD)/link.flags: FLAGS = $(CC) $(LINK)
$(BUILD)/%.flags: FORCE
	@mkdir -p $(@D)
	@echo '$(FLAGS)' | cmp -s - $@ || echo '$(FLAGS)' > $@

WRAPPED := pread pwrite fsync fallocate rename unlink unlinkat calloc io_uring_submit io_uring_queue_init
$(BUILD)/tests/unit/test_faults: WRAP := $(WRAPPED:%=-Wl,--wrap=%)
$(UNITS): %: %.o $(LIBRARY) $(BUILD)/link.flags
	$(CC) -o $@ $(filter %.o,$^) $(WRAP) $(LINK) -lcmocka

$(BUILD)/fuzzer: $(BUILD)/tests/fuzz/fuzz.o $(BUILD)/cli/values.o $(BUILD)/cli/groups.o $(LIBRARY)
	$(CC) -o $@ $^ -fsanitize=fuzzer $(LINK)

# One build with clang serves ASan, UBSan and libFuzzer, whose probes go into the parsers alone.
PARSERS := base/text base/numbers formats/npy formats/mtx formats/raw formats/scan cli/values \
    matgen/geometry matgen/geometry_file matgen/symmetry jobs/manifest jobs/json solvers/layout
$(PARSERS:%=$(BUILD)/%.o): ISA := $(PROBES)
sanitized:
	$(MAKE) BUILD=build/asan CC=clang CXX=clang++ SANITIZE=address,undefined CFLAGS='-O1 -g1' \
	    PROBES=-fsanitize=fuzzer-no-link $(patsubst fuzzer,build/asan/fuzzer,$(TARGETS))

units: $(UNITS)

test-units: $(UNITS)
	@printf "%s\n" $^ | xargs -P 4 -I{} sh -c 'log=$$({} 2>&1); code=$$?; echo "$$log"; exit $$code'

test: all test-units
	TOMOQR_BUILD=$(BUILD) $(PYTHON) -m pytest -n 2

info:
	@echo 'compile: $(CC) $(COMPILE)'
	@echo 'link: $(LINK)'

includes:
	@echo '$(INCLUDES)'

clean:
	rm -rf $(BUILD)

-include $(wildcard $(BUILD)/*/*.d $(BUILD)/*/*/*.d)
