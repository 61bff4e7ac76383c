# The CUDA plug-in; and the same objects over the stand-in, in $(BUILD)/standin.

CUDA_OBJECTS := $(call objects,tasks/cuda)
KNOWN_GPUS = $(shell $(CUDA)/bin/nvcc --list-gpu-code | sed 's/sm_//' | sort -n | awk '$$1 >= 70 && ($$1 % 10 == 0 || $$1 == 75)')
GENERATIONS = $(foreach n,$(KNOWN_GPUS),-gencode arch=compute_$(n),code=sm_$(n)) \
    -gencode arch=compute_$(lastword $(KNOWN_GPUS)),code=compute_$(lastword $(KNOWN_GPUS))

# Code for each generation that the toolkit knows, since a driver cannot compile the PTX of a newer
# toolkit; and PTX for those to come.
$(BUILD)/tasks/cuda/kernels.o: tasks/cuda/kernels.cu tasks/cuda/kernels.h tasks/elements.h tasks/low_rank/band.h
	@mkdir -p $(@D)
	$(CUDA)/bin/nvcc -O3 -I. $(GENERATIONS) \
	    $(if $(WERROR),-Werror all-warnings) -Xcompiler -fPIC,-fvisibility=hidden -c -o $@ $<

$(BUILD)/tomoqr-cuda.so: $(CUDA_OBJECTS) $(BUILD)/tasks/cuda/kernels.o
	$(CXX) -shared -o $@ $^ $(SANITIZER) $(LDFLAGS) -L$(CUDA)/lib64 -Wl,-rpath,$(CUDA)/lib64 \
	    $(if $(SANITIZE),,-z defs) -lcusolver -lcusparse -lcublas -lcudart

$(BUILD)/standin/tomoqr-cuda.so: $(CUDA_OBJECTS) $(call objects,tests/standin) $(BUILD)/tests/standin/launch.o
	@mkdir -p $(@D)
	$(CC) -shared -o $@ $^ $(SANITIZER) $(LDFLAGS) $(shell pkg-config --libs openblas) -lm

# A program loads the plug-ins that lie beside it.
$(BUILD)/standin/%: $(BUILD)/% $(BUILD)/standin/tomoqr-cuda.so
	ln -f $< $@

standin: $(addprefix $(BUILD)/standin/,tomoqr tomoqr-dicom.so $(if $(MPI),tomoqr-mpi.so))
