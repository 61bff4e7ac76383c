#include "tasks/cuda/kernels.h"

TQ_ELEMENT double load(const void *data, bool is_single, int64_t at) {
    return is_single ? static_cast<const float *>(data)[at] : static_cast<const double *>(data)[at];
}

TQ_ELEMENT void store(void *data, bool is_single, int64_t at, double value) {
    if (is_single)
        static_cast<float *>(data)[at] = static_cast<float>(value);
    else
        static_cast<double *>(data)[at] = value;
}

TQ_ELEMENT void reshape(const tq_reshaping &r, int64_t k) {
    int64_t i = k % r.rows, j = k / r.rows, at = i + j * r.to_step;
    bool copied = r.shape == TQ_WHOLE || (r.shape == TQ_UNIT_LOWER_PART ? i > j : i <= j);
    if (r.shape == TQ_NAN_ON_FAILURE) {
        if (*static_cast<const int *>(r.from) != 0)
            store(r.to, r.is_single, at, NAN);
    } else if (copied && r.shape != TQ_IDENTITY) {
        store(r.to, r.is_single, at, load(r.from, r.is_single, i + j * r.from_step));
    } else if (r.shape != TQ_OVER_UPPER) {
        store(r.to, r.is_single, at, i == j);
    }
}

/* One thread has all pixels of an orbit in one slice, so no two add to the same value. */
TQ_ELEMENT void gather(const tq_gathering &g, int64_t k) {
    const tq_device_lanes &x = g.lanes;
    int64_t orbit = k / x.slices, slice = k % x.slices;
    for (int64_t own = 0; own < x.sets; own++)
        for (int64_t set = 0; set < x.sets; set++) {
            int64_t pixel = g.pixel ? g.pixel[orbit * x.sets + g.turned[own][set]] : orbit;
            int64_t lane = ((orbit * x.sets + own) * x.sets + set) * x.slices + slice;
            double *value = &g.images[slice * g.pixels + pixel];
            if (g.to_images)
                *value += load(x.data, x.is_single, lane);
            store(x.data, x.is_single, lane, g.to_images ? 0 : *value);
        }
}

TQ_ELEMENT void rule(const tq_ruling &r, int64_t k) {
    const tq_device_lanes &y = r.lanes;
    int64_t ray = r.ray[k / y.slices], slice = k % y.slices;
    double product = r.rule.kind == TQ_GIVEN_RAYS ? 0 : load(y.data, y.is_single, k);
    store(y.data, y.is_single, k,
          ray < 0 ? 0 : tq_apply_rule(&r.rule, ray, slice, product, r.keep[slice]));
}

TQ_ELEMENT void expand(const tq_expansion &e, int64_t k) {
    e.to[k] = tq_band_entry(e.band, e.rows, e.cols, k % e.rows, k / e.rows);
}

static __global__ void each_element(const __grid_constant__ tq_launch launch) {
    int64_t threads = static_cast<int64_t>(gridDim.x) * blockDim.x;
    for (int64_t k = blockIdx.x * blockDim.x + threadIdx.x; k < launch.count; k += threads)
        if (launch.kind == TQ_RESHAPE)
            reshape(launch.reshaping, k);
        else if (launch.kind == TQ_MAP)
            tq_map_element(launch.map.formula, &launch.map, k, false);
        else if (launch.kind == TQ_GATHER)
            gather(launch.gathering, k);
        else if (launch.kind == TQ_EXPAND)
            expand(launch.expansion, k);
        else
            rule(launch.ruling, k);
}

cudaError_t tq_launch_kernel(tq_launch *launch, cudaStream_t stream) {
    const int64_t threads = 256, most = 4096, blocks = (launch->count + threads - 1) / threads;
    void *arguments[] = {launch};
    return cudaLaunchKernel(reinterpret_cast<const void *>(each_element),
                            dim3(static_cast<unsigned>(blocks < most ? blocks : most)),
                            dim3(threads), arguments, 0, stream);
}
