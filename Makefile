# make               build/tomoqr, build/libtomoqr.so and their plug-ins
# make install       under PREFIX and DESTDIR; make deb builds a Debian package
# make test          the tests (scripts/test installs what they need first)
# make test-standin  the solvers' tests over the CUDA stand-in; make test-gpu, on a real GPU
# make bench         measures tomoqr and its peers, and writes the results into docs/
# Variables: BLAS=library, LAPACK=openblas|flame, SANITIZE=address,undefined|thread, BUILD=directory.
# MPI= and CUDA= leave out those plug-ins; CUDA=directory names a toolkit.

.DEFAULT_GOAL := all
BUILD ?= build
LAPACK ?= openblas
CFLAGS ?= -O3 -g
PYTHON ?= build/venv/bin/python

VERSION := $(shell sed -n 's/^.define TQ_VERSION "\(.*\)"/\1/p' include/tomoqr.h)
SONAME := libtomoqr.so.0
PACKAGES := $(shell awk '/^[a-z]/ {print $$1}' packaging/libraries.txt)
GDCM ?= $(lastword $(wildcard /usr/include/gdcm-* /usr/local/include/gdcm-*))
MPI ?= $(shell pkg-config --exists ompi-c && echo ompi-c)
CUDA ?= $(patsubst %/bin/nvcc,%,$(firstword $(shell command -v nvcc) $(wildcard /usr/local/cuda/bin/nvcc)))
# Trying the toolkit takes seconds, so a yes is remembered.
TRIED := $(BUILD)/cuda.usable
override CUDA := $(if $(CUDA),$(shell grep -sxF '$(CUDA)' $(TRIED) || \
    { mkdir -p $(BUILD) && scripts/find-cuda '$(CUDA)' | tee $(TRIED); }))
LAYERS := base ooc runtime tasks tasks/cpu tasks/low_rank matgen imaging imaging/stripes calibration $(shell find solvers formats jobs -type d)

ifeq ($(filter clean,$(MAKECMDGOALS)),)
MISSING := $(strip $(if $(GDCM),,libgdcm-dev) $(shell grep '^[a-z]' packaging/libraries.txt | \
    while read -r name package; do pkg-config --exists $$name 2>/dev/null || echo $$package; done))
ifneq ($(MISSING),)
$(error libraries are missing. On Debian or Ubuntu: sudo apt-get install pkg-config $(MISSING))
endif
endif

SANITIZER := $(if $(SANITIZE),-fsanitize=$(SANITIZE) -fno-sanitize-recover=all)
# Naming /usr/include would move it ahead of C++'s own headers, which then cannot find C's.
FOLDERS := $(filter-out -I/usr/include,$(shell pkg-config --cflags $(PACKAGES) $(MPI)) -I$(GDCM) $(CUDA:%=-I%/include))
INCLUDES := -D_GNU_SOURCE -I. -Iinclude $(patsubst -I%,-isystem %,$(FOLDERS))
# Unroll-and-jam turns some loops over lanes back into scalar code.
TUNING := $(if $(findstring clang,$(shell $(CC) --version)),-Wno-pass-failed,-fno-loop-unroll-and-jam)
COMPILE := $(TUNING) -Wall -Wextra -Wshadow $(WERROR) -fPIC -fvisibility=hidden -pthread \
    -fopenmp-simd -ffp-contract=fast -fno-math-errno -fno-trapping-math $(SANITIZER) $(INCLUDES) $(CPPFLAGS) $(CFLAGS)

# BLAS is the file of MKL's libmkl_rt, or of another OpenBLAS. They differ only in some names.
OTHER_BLAS := $(if $(BLAS),$(abspath $(BLAS)) -Xlinker -rpath=$(dir $(abspath $(BLAS))))
BLAS_NAMES := $(foreach p,s d,$(addprefix cblas_$(p),gemv gemm syrk trsm trmm) \
    $(addprefix $(p),potrf_ geqrt3_ tpqrt2_)) dsterf_ openblas_get_num_threads openblas_set_num_threads
$(BUILD)/tasks/cpu/blas.o: ISA := $(if $(findstring libscipy_,$(BLAS)),$(foreach n,$(BLAS_NAMES),-D$(n)=scipy_$(n))) \
    $(if $(findstring libmkl_,$(BLAS)),-Dopenblas_get_num_threads=MKL_Get_Max_Threads -Dopenblas_set_num_threads=MKL_Set_Num_Threads)
$(BUILD)/tasks/cpu/blas.o: $(BUILD)/link.flags

# libflame comes first so that its LAPACK wins; it takes its BLAS from OpenBLAS.
LAPACK_openblas :=
LAPACK_flame := -lflame
ifeq ($(origin LAPACK_$(LAPACK)),undefined)
$(error LAPACK must be openblas or flame)
endif
LINK := -pthread $(SANITIZER) $(LDFLAGS) -Wl,--as-needed $(LAPACK_$(LAPACK)) $(OTHER_BLAS) \
    -lfftw3_threads -lfftw3f_threads $(shell pkg-config --libs $(PACKAGES)) -lm

objects = $(patsubst %.c,$(BUILD)/%.o,$(wildcard $(addsuffix /*.c,$(1))))
LIBRARY := $(call objects,$(LAYERS))
COMMAND := $(call objects,cli cli/commands)
UNITS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))

.PHONY: all units standin sanitized includes test-units test test-standin test-gpu bench info clean FORCE
PLUGINS := dicom $(if $(MPI),mpi) $(if $(CUDA),cuda)
all: $(BUILD)/tomoqr $(BUILD)/libtomoqr.so $(PLUGINS:%=$(BUILD)/tomoqr-%.so)

$(BUILD)/tomoqr-mpi.so: $(BUILD)/runtime/mpi/transport.o
	$(CC) -shared -o $@ $< $(LDFLAGS) $(shell pkg-config --libs $(MPI))

$(BUILD)/tomoqr-dicom.so: $(BUILD)/formats/pictures/gdcm.o
	$(CXX) -shared -o $@ $< $(LDFLAGS) -lgdcmMSFF -lgdcmDSED -lgdcmCommon

$(BUILD)/tomoqr: $(COMMAND) $(LIBRARY) $(BUILD)/link.flags
	$(CC) -o $@ $(filter %.o,$^) $(LINK)

$(BUILD)/libtomoqr.so: $(LIBRARY) $(BUILD)/link.flags
	$(CC) -shared -Wl,-soname,$(SONAME) -o $@ $(filter %.o,$^) $(LINK)
	ln -sf libtomoqr.so $(BUILD)/$(SONAME)

include tasks/cuda/cuda.mk packaging/install.mk

# Only these files use wider instructions, and only after asking the processor.
ifneq ($(filter x86_64%,$(shell $(CC) -dumpmachine)),)
$(BUILD)/tasks/cpu/avx2_%.o: ISA := -mavx2 -mfma
$(BUILD)/tasks/low_rank/avx2_%.o: ISA := -mavx2 -mfma
$(BUILD)/tasks/cpu/avx512_%.o: ISA := -mavx512f -mfma
$(BUILD)/tasks/low_rank/avx512_%.o: ISA := -mavx512f -mfma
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
PARSERS := base/text base/numbers base/angle_table formats/numeric/npy formats/pictures/mrc formats/numeric/mtx_read formats/array/raw formats/scans/scan formats/scans/scan_open cli/values \
    $(basename $(wildcard formats/vendors/*.c)) matgen/cone matgen/geometry matgen/geometry_file matgen/symmetry jobs/store/manifest jobs/store/pixel_manifest jobs/store/harmonic_kind jobs/context/json solvers/system/layout
$(PARSERS:%=$(BUILD)/%.o): ISA := $(PROBES)
sanitized:
	$(MAKE) BUILD=build/asan CC=clang CXX=clang++ SANITIZE=address,undefined CFLAGS='-O1 -g1' \
	    PROBES=-fsanitize=fuzzer-no-link $(patsubst fuzzer,build/asan/fuzzer,$(TARGETS))

units: $(UNITS)

test-units: $(UNITS)
	@printf "%s\n" $^ | xargs -P 4 -I{} sh -c 'log=$$({} 2>&1); code=$$?; echo "$$log"; exit $$code'

test: all units $(if $(CUDA),standin)
	$(MAKE) test-units
	TOMOQR_BUILD=$(BUILD) $(PYTHON) -m pytest -n 2

SOLVER_TESTS := $(patsubst %,tests/solvers/test_%.py,least_squares structure iterative harmonic)

test-standin: all standin
	TOMOQR_BUILD=$(BUILD) TOMOQR_TEST_DEVICE=standin $(PYTHON) -m pytest -n 2 $(SOLVER_TESTS)

test-gpu: all
ifeq ($(and $(CUDA),$(wildcard /dev/nvidiactl /dev/dxg)),)
	@echo 'Skipped: this machine has no NVIDIA driver, or no CUDA toolkit.'
else
	TOMOQR_BUILD=$(BUILD) TOMOQR_TEST_DEVICE=gpu $(PYTHON) -m pytest -n 2 $(SOLVER_TESTS)
	$(PYTHON) bench/gpu.py
endif

bench: all
	scripts/setup checks
	$(PYTHON) -m pip install -q -r bench/requirements.txt
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(PYTHON) bench/suite.py

$(BUILD)/bench/layout: $(BUILD)/bench/layout.o $(LIBRARY)
	$(CC) -o $@ $^ $(LINK)

info:
	@echo 'compile: $(CC) $(COMPILE)'
	@echo 'link: $(LINK)'

includes:
	@echo '$(INCLUDES)'

clean:
	rm -rf $(BUILD)

-include $(wildcard $(BUILD)/*/*.d $(BUILD)/*/*/*.d $(BUILD)/*/*/*/*.d)
