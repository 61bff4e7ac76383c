/* The public handles for arrays and geometries. */
#include "jobs/context/job.h"
#include "matgen/geometry_file.h"
#include "matgen/poses.h"
#include <math.h>

#include <stdlib.h>

tq_status tq_data_file(tq_context *context, const char *name, tq_data **data) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_expect(call, name && *name, "a file needs a name");
    tq_path path = tq_path_of(call, "%s", name ? name : "");
    *data = tq_new_handle(call, sizeof **data);
    if (*data)
        (*data)->name = path;
    return tq_job_end(context);
}

static tq_status check_array(tq_call *call, const void *values, tq_type type, int axes,
                             const int64_t *shape) {
    if (!values || !shape || axes < 1 || axes > 3)
        return tq_fail(call, TQ_ERR_USAGE, "an array needs values and 1 to 3 axes");
    TQ_TRY(tq_expect(call, type >= TQ_FLOAT32 && type <= TQ_INT32,
                     "an array must be float32, float64 or of whole numbers"));
    for (int k = 0; k < axes; k++)
        TQ_TRY(tq_expect(call, shape[k] > 0, "an array cannot be empty"));
    return TQ_OK;
}

tq_status tq_data_memory(tq_context *context, void *values, tq_type type, int axes,
                         const int64_t *shape, const int64_t *strides, tq_data **result) {
    tq_call *call = tq_job_begin(context, NULL);
    check_array(call, values, type, axes, shape);
    *result = tq_new_handle(call, sizeof **result);
    if (*result)
        tq_data_set_array(*result, values, type, axes, shape, strides);
    return tq_job_end(context);
}

tq_status tq_data_sparse(tq_context *context, const tq_sparse_arrays *arrays, tq_data **result) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_sparse_arrays a;
    tq_take_options(call, arrays, &a, sizeof a);
    tq_expect(call,
              a.rows > 0 && a.columns > 0 && a.starts && a.indices && a.values &&
                  (a.type == TQ_FLOAT32 || a.type == TQ_FLOAT64),
              "a sparse matrix needs a shape, three arrays, and float32 or float64 values");
    *result = tq_new_handle(call, sizeof **result);
    if (*result)
        **result = (tq_data){{"the sparse matrix"}, TQ_SPARSE, .sparse = a};
    return tq_job_end(context);
}

tq_status tq_data_result(tq_context *context, tq_allocate_fn *allocate, void *user,
                         tq_data **result) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_expect(call, allocate != NULL, "a result needs a function that allocates it");
    *result = tq_new_handle(call, sizeof **result);
    if (*result)
        **result = (tq_data){{"the result"}, TQ_RESULT, .allocate = allocate, .user = user};
    return tq_job_end(context);
}

void tq_data_free(tq_data *data) {
    free(data);
}

static tq_status read_geometry(tq_context *context, const char *name, const char *text, bool given,
                               tq_geometry **geometry) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_expect(call, given, "a geometry needs a file or a text");
    *geometry = tq_new_handle(call, sizeof **geometry);
    if (*geometry)
        tq_geometry_read(call, name, text, *geometry);
    if (call->status) {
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

static tq_status set_views(tq_call *call, tq_geometry *g, int64_t count, const double *degrees,
                           const double *positions) {
    if (!g || !degrees || count < 1 || count > TQ_MOST_VIEWS)
        return tq_fail(call, TQ_ERR_USAGE, "a geometry takes from 1 to 100,000 angles");
    bool spelled = g->angle || !isnan(g->arc) || !isnan(g->step) || !isnan(g->first);
    TQ_TRY(tq_expect(
        call, !spelled && (!g->views || g->views == count),
        "a list of angles takes the place of count, arc, step, first and file; remove them"));
    TQ_TRY(tq_expect(call, !positions || (g->beam == TQ_HELICAL && isnan(g->helix.feed)),
                     "table positions are for a helical beam without table_feed"));
    for (int64_t v = 0; v < count; v++) {
        bool finite = fabs(degrees[v]) < 1e9 && (!positions || fabs(positions[v]) < 1e15);
        TQ_TRY(tq_expect(call, finite, "angles and positions must be finite"));
    }
    tq_geometry listed = *g;
    listed.views = count;
    listed.angle = (double *)degrees;
    listed.helix.position = (double *)positions;
    return tq_geometry_copy(call, &listed, g);
}

tq_status tq_geometry_set_views(tq_context *context, tq_geometry *g, int64_t count,
                                const double *degrees, const double *positions) {
    set_views(tq_job_begin(context, NULL), g, count, degrees, positions);
    return tq_job_end(context);
}

tq_status tq_geometry_set_poses(tq_context *context, tq_geometry *g, int64_t count,
                                const double *poses) {
    tq_call *call = tq_job_begin(context, NULL);
    if (tq_expect(call, g && poses, "poses need a geometry, and 12 numbers for each view") == TQ_OK)
        tq_set_poses(call, g, "poses", count, poses, NULL);
    return tq_job_end(context);
}

void tq_geometry_free(tq_geometry *geometry) {
    if (geometry)
        tq_geometry_clear(geometry);
    free(geometry);
}
