# The CUDA plug-in; and the same objects over the stand-in, in $(BUILD)/standin.

CUDA_OBJECTS := $(call objects,tasks/cuda)

# The driver compiles the PTX for any later GPU.
$(BUILD)/tasks/cuda/kernels.o: tasks/cuda/kernels.cu tasks/cuda/kernels.h tasks/elements.h
	@mkdir -p $(@D)
	$(CUDA)/bin/nvcc -O3 -I. -gencode 'arch=compute_75,code=[sm_75,compute_75]' \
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
