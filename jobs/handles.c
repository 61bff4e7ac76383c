/* The public handles for arrays and geometries. */
#include "jobs/job.h"
#include "matgen/geometry_file.h"

#include <stdlib.h>

static void *new_handle(tq_call *call, size_t size) {
    void *handle = call->status ? NULL : calloc(1, size);
    if (!handle)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    return handle;
}

tq_status tq_data_file(tq_context *context, const char *name, tq_data **data) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_expect(call, name && *name, "a file needs a name");
    tq_path path = tq_path_of(call, "%s", name ? name : "");
    *data = new_handle(call, sizeof **data);
    if (*data)
        (*data)->name = path;
    return tq_job_end(context);
}

tq_status tq_data_memory(tq_context *context, void *values, tq_type type, int axes,
                         const int64_t *shape, const int64_t *strides, tq_data **result) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_expect(call, values && shape && axes >= 1 && axes <= 3,
              "an array needs values and 1 to 3 axes");
    tq_expect(call, type == TQ_FLOAT32 || type == TQ_FLOAT64,
              "an array must be float32 or float64");
    for (int k = 0; shape && !call->status && k < axes; k++)
        tq_expect(call, shape[k] > 0, "an array cannot be empty");
    tq_data *data = *result = new_handle(call, sizeof *data);
    if (data && shape) {
        *data = (tq_data){{"the array"}, values, type, axes, {1, 1, 1}, {0}};
        for (int64_t k = axes, packed = 1; k-- > 0; packed = tq_product(packed, shape[k])) {
            data->shape[3 - axes + k] = shape[k];
            data->stride[3 - axes + k] = strides ? strides[k] : packed;
        }
    }
    return tq_job_end(context);
}

void tq_data_free(tq_data *data) {
    free(data);
}

static tq_status read_geometry(tq_context *context, const char *name, const char *text, bool given,
                               tq_geometry **geometry) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_expect(call, given, "a geometry needs a file or a text");
    *geometry = new_handle(call, sizeof **geometry);
    if (*geometry && tq_geometry_read(call, name, text, *geometry)) {
        tq_geometry_free(*geometry);
        *geometry = NULL;
    }
    return tq_job_end(context);
}

tq_status tq_geometry_load(tq_context *context, const char *path, tq_geometry **geometry) {
    return read_geometry(context, path, NULL, path != NULL, geometry);
}

tq_status tq_geometry_parse(tq_context *context, const char *text, tq_geometry **geometry) {
    return read_geometry(context, "the geometry", text, text != NULL, geometry);
}

void tq_geometry_free(tq_geometry *geometry) {
    if (geometry)
        tq_geometry_clear(geometry);
    free(geometry);
}
