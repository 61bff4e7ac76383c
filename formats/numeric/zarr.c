/* Writes OME-Zarr 0.4: a Zarr 2 group with an array for each level of a pyramid. Chunks are
 * compressed only on request, since noisy floats shrink little. */
#include "base/team.h"
#include "formats/array/format.h"

#include <blosc.h>
#include <errno.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MEMBERS "@(.zgroup|.zattrs|.zarray|+([0-9]))"

enum { CHUNK_SLICES = 16, CHUNK_SIDE = 256, SMALLEST_SIDE = 128, BLOSC_LEVEL = 3 };

typedef struct level {
    int number;
    int64_t shape[3], scale[3]; /* the second in voxels of the first level */
    tq_raw values;
} level;

typedef struct pyramid {
    tq_writer *w;
    tq_call *call;
    tq_path root;
    int first_axis; /* 1 for a single image */
    json_t *datasets;
} pyramid;

/* One level on its way to its files. */
typedef struct level_job {
    const pyramid *p;
    const level *level, *next; /* the second may be NULL */
    int64_t across[3];         /* chunks */
} level_job;

/* The lane of a chunk. */
typedef struct chunk {
    double *values;
    float *stored;
    char *packed;
    int64_t count, bytes;
} chunk;

static tq_status begin_zarr(tq_writer *w, const char *inside) {
    (void)inside;
    if (w->spec.axes < 2)
        return tq_fail(w->call, TQ_ERR_USAGE,
                       "%s: OME-Zarr holds images; use .npy or .csv for a vector", w->name.text);
    return TQ_OK;
}

/* ---- The metadata -------------------------------------------------------------------------- */

static tq_status write_json(const pyramid *p, const char *name, json_t *value) {
    char *text = json_dumps(value, JSON_INDENT(2));
    json_decref(value);
    if (!text)
        return tq_fail(p->call, TQ_ERR_MEMORY, "out of memory");
    tq_write_file(p->call, tq_path_of(p->call, "%s/%s", p->root.text, name).text, text,
                  (int64_t)strlen(text));
    free(text);
    return p->call->status;
}

static int64_t chunk_length(const level *l, int axis) {
    return tq_min(l->shape[axis], axis == 0 ? CHUNK_SLICES : CHUNK_SIDE);
}

static json_t *compressor_of(const tq_array_spec *spec) {
    if (!spec->compress)
        return json_null();
    return json_pack("{s:s, s:s, s:i, s:i, s:i}", "id", "blosc", "cname", BLOSC_ZSTD_COMPNAME,
                     "clevel", BLOSC_LEVEL, "shuffle", BLOSC_SHUFFLE, "blocksize", 0);
}

static tq_status describe_level(const pyramid *p, const level *l) {
    const tq_array_spec *spec = &p->w->spec;
    json_t *shape = json_array(), *chunks = json_array(), *scale = json_array(),
           *shift = json_array();
    for (int axis = p->first_axis; axis < 3; axis++) {
        double voxel = tq_voxel_size(spec, axis);
        int64_t first = axis == 1 ? spec->first_row : spec->first_column;
        double origin = axis == 0 ? tq_origin_of(spec, 0) : voxel * (double)first;

        json_array_append_new(shape, json_integer(l->shape[axis]));
        json_array_append_new(chunks, json_integer(chunk_length(l, axis)));
        json_array_append_new(scale, json_real(voxel * (double)l->scale[axis]));
        json_array_append_new(shift, json_real(origin + voxel * (double)(l->scale[axis] - 1) / 2));
    }
    json_array_append_new(p->datasets,
                          json_pack("{s:o, s:[{s:s, s:o}, {s:s, s:o}]}", "path",
                                    json_sprintf("%d", l->number), "coordinateTransformations",
                                    "type", "scale", "scale", scale, "type", "translation",
                                    "translation", shift));
    return write_json(p, tq_path_of(p->call, "%d/.zarray", l->number).text,
                      json_pack("{s:i, s:o, s:o, s:s, s:o, s:n, s:f, s:s, s:s}", "zarr_format", 2,
                                "shape", shape, "chunks", chunks, "dtype", "<f4", "compressor",
                                compressor_of(spec), "filters", "fill_value", 0.0, "order", "C",
                                "dimension_separator", "/"));
}

static tq_status describe_pyramid(const pyramid *p) {
    static const char *const names[] = {"z", "y", "x"};
    static const char *const units[] = {NULL, "micrometer", "millimeter", "centimeter", "meter"};
    const tq_array_spec *spec = &p->w->spec;
    json_t *axes = json_array();
    for (int axis = p->first_axis; axis < 3; axis++)
        json_array_append_new(axes, json_pack("{s:s, s:s, s:s*}", "name", names[axis], "type",
                                              "space", "unit", units[spec->scale.unit]));
    TQ_TRY(write_json(
        p, ".zattrs",
        json_pack("{s:[{s:s, s:s, s:o, s:O, s:s, s:{s:s}}], s:s*, s:o*}", "multiscales", "version",
                  "0.4", "name", "tomoqr", "axes", axes, "datasets", p->datasets, "type", "mean",
                  "metadata", "description", "each level holds the means of pairs along each axis",
                  "value_unit", spec->history ? tq_value_unit_name(spec->scale).text : NULL,
                  "tomoqr", spec->history ? json_loads(spec->history, 0, NULL) : NULL)));
    return write_json(p, ".zgroup", json_pack("{s:i}", "zarr_format", 2));
}

/* ---- The chunks ---------------------------------------------------------------------------- */

static chunk chunk_in(const level_job *job, void *memory) {
    const level *l = job->level;
    tq_lane lane = {memory, 0};
    chunk c = {.count = chunk_length(l, 0) * chunk_length(l, 1) * chunk_length(l, 2)};
    c.values = tq_lane_take(&lane, c.count, sizeof *c.values);
    c.stored = tq_lane_take(&lane, c.count, sizeof *c.stored);
    c.packed =
        job->p->w->spec.compress ? tq_lane_take(&lane, 4 * c.count + BLOSC_MAX_OVERHEAD, 1) : NULL;
    c.bytes = lane.used;
    return c;
}

static tq_status write_chunk(const pyramid *p, const level *l, tq_box box, chunk c) {
    int64_t rows = chunk_length(l, 1), cols = chunk_length(l, 2), bytes = 4 * c.count;
    tq_path path = tq_path_of(p->call, "%s/%d", p->root.text, l->number);
    for (int axis = p->first_axis; axis < 3; axis++) {
        mkdir(path.text, 0777);
        path =
            tq_path_of(p->call, "%s/%" PRId64, path.text, box.start[axis] / chunk_length(l, axis));
    }
    memset(c.stored, 0, (size_t)bytes); /* those at the edges are stored whole */
    for (int64_t z = 0; z < box.count[0]; z++)
        tq_matrix_copy(tq_by_rows(c.values + z * box.count[1] * box.count[2], TQ_FLOAT64,
                                  box.count[1], box.count[2]),
                       (tq_matrix){c.stored + z * rows * cols, TQ_FLOAT32, box.count[1],
                                   box.count[2], cols, 1});
    if (!c.packed)
        return tq_write_file(p->call, path.text, c.stored, bytes);
    bytes =
        blosc_compress_ctx(BLOSC_LEVEL, BLOSC_SHUFFLE, sizeof(float), (size_t)bytes, c.stored,
                           c.packed, (size_t)bytes + BLOSC_MAX_OVERHEAD, BLOSC_ZSTD_COMPNAME, 0, 1);
    if (bytes <= 0)
        return tq_fail(p->call, TQ_ERR_IO,
                       "cannot compress %s: this Blosc lacks zstd; leave out --compress",
                       p->w->name.text);
    return tq_write_file(p->call, path.text, c.packed, bytes);
}

/* In place. A last element without a partner stays as it is. */
static void halve_axis(double *values, tq_box *box, int axis) {
    int64_t length = box->count[axis], inner = 1, outer = 1;
    for (int k = 0; k < 3; k++)
        *(k < axis ? &outer : &inner) *= k == axis ? 1 : box->count[k];
    double *to = values;
    for (int64_t o = 0; o < outer; o++)
        for (int64_t k = 0; k < length; k += 2) {
            const double *a = values + (o * length + k) * inner,
                         *b = k + 1 < length ? a + inner : a;
            for (int64_t i = 0; i < inner; i++)
                *to++ = (a[i] + b[i]) / 2;
        }
    box->start[axis] /= 2;
    box->count[axis] = tq_ceil_div(length, 2);
}

/* Also leaves its part of the next level, if there is one, in that one's scratch file. */
static void encode_chunk(void *self, int64_t k, void *lane) {
    const level_job *job = self;
    const level *l = job->level;
    const int64_t *across = job->across;
    chunk c = chunk_in(job, lane);
    tq_box box = {.start = {k / across[2] / across[1], k / across[2] % across[1], k % across[2]}};
    for (int axis = 0; axis < 3; axis++) {
        box.start[axis] *= chunk_length(l, axis);
        box.count[axis] = tq_min(chunk_length(l, axis), l->shape[axis] - box.start[axis]);
    }
    if (tq_raw_read(&l->values, box, c.values) || write_chunk(job->p, l, box, c) || !job->next)
        return;
    for (int axis = 0; axis < 3; axis++)
        halve_axis(c.values, &box, axis);
    tq_raw_write(&job->next->values, box, c.values);
}

static tq_status write_level(const pyramid *p, const level *l, const level *next) {
    const int64_t held_by_blosc = 4 * TQ_MIB;
    level_job job = {p, l, .next = next};
    for (int axis = 0; axis < 3; axis++)
        job.across[axis] = tq_ceil_div(l->shape[axis], chunk_length(l, axis));
    int64_t chunks = tq_volume(job.across);
    TQ_TRY(tq_run_stream(p->call, &(tq_stream){"write", chunks, chunk_in(&job, NULL).bytes,
                                               p->w->spec.compress ? held_by_blosc : 0,
                                               .work = (double)tq_volume(l->shape) / (double)chunks,
                                               .self = &job, .run = encode_chunk}));
    return describe_level(p, l);
}

/* It calls itself for the next, so that each level closes its own scratch file. */
static tq_status write_levels(const pyramid *p, const level *l) {
    if (l->number > 0 && tq_max(l->shape[0], tq_max(l->shape[1], l->shape[2])) <= SMALLEST_SIDE)
        return write_level(p, l, NULL);
    level next = {l->number + 1, .values = l->values};
    for (int axis = 0; axis < 3; axis++) {
        next.shape[axis] = tq_ceil_div(l->shape[axis], 2);
        next.scale[axis] = l->scale[axis] * (l->shape[axis] > 1 ? 2 : 1);
    }
    tq_raw_set_order(&next.values, next.shape, false);
    next.values.fd = tq_open_scratch(p->call);
    TQ_TRY(p->call->status);
    if (write_level(p, l, &next) == TQ_OK)
        write_levels(p, &next);
    close(next.values.fd);
    return p->call->status;
}

static tq_status write_pyramid(const pyramid *p) {
    const int64_t *shape = p->w->spec.shape;
    tq_remove_folder(p->root.text, MEMBERS);
    TQ_TRY(p->call->status);
    if (mkdir(p->root.text, 0777))
        return tq_fail_system(p->call, errno, "create", p->w->name.text);
    tq_stage(p->call, "write", 8.0 / 7 * (double)tq_volume(shape));
    TQ_TRY(write_levels(p, &(level){0, {shape[0], shape[1], shape[2]}, {1, 1, 1}, p->w->raw}));
    return describe_pyramid(p);
}

static tq_status encode_zarr(tq_writer *w) {
    pyramid p = {w, w->call, tq_hidden_path(w->call, w->values.path.text, "zarr"), 3 - w->spec.axes,
                 json_array()};

    write_pyramid(&p);
    json_decref(p.datasets);

    return tq_publish_folder(w->call, p.root.text, w->values.path.text, MEMBERS);
}

const tq_format_table tq_zarr_format = {.name = "zarr",
                                        .extensions = {".zarr"},
                                        .folder_pattern = MEMBERS,
                                        .compresses = true,
                                        .begin = begin_zarr,
                                        .encode = encode_zarr};
