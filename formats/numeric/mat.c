#include "formats/numeric/mat.h"

#include "formats/array/format.h"

#include <math.h>
#include <matio.h>
#include <stdio.h>
#include <string.h>

/* A variable that has been read, and the array in it that is wanted. */
typedef struct variable {
    tq_call *call;
    const char *path;
    mat_t *file;
    matvar_t *root, *parent, *array;
    bool loaded; /* the values are in memory */
    int64_t charged;
} variable;

static bool is_array(const matvar_t *v) {
    return v && v->class_type >= MAT_C_SPARSE && v->class_type <= MAT_C_UINT64;
}

static int64_t length_of(const matvar_t *v) {
    int64_t length = 1;
    for (int k = 0; k < v->rank; k++)
        length = tq_product(length, (int64_t)v->dims[k]);
    return length;
}

static matvar_t *member(matvar_t *v, const char *name) {
    return v && v->class_type == MAT_C_STRUCT && length_of(v) == 1
               ? Mat_VarGetStructFieldByName(v, name, 0)
               : NULL;
}

/* ---- Finding the array --------------------------------------------------------------------- */

typedef struct census {
    int matrices, vectors;
    int64_t values;
    char matrix[256], vector[256], list[512];
} census;

static void count_arrays(census *c, matvar_t *v, const char *name, int depth) {
    bool is_struct = v && v->class_type == MAT_C_STRUCT && length_of(v) == 1 && depth < 6;
    for (unsigned k = 0; is_struct && k < Mat_VarGetNumberOfFields(v); k++) {
        char inner[256];
        snprintf(inner, sizeof inner, "%.190s.%.64s", name, Mat_VarGetStructFieldnames(v)[k]);
        count_arrays(c, Mat_VarGetStructFieldByIndex(v, k, 0), inner, depth + 1);
    }
    if (!v || !is_array(v) || v->rank < 2 || length_of(v) < 2)
        return;
    bool vector = (int64_t)v->dims[0] == length_of(v) || (int64_t)v->dims[1] == length_of(v);
    c->values += v->class_type == MAT_C_SPARSE ? 0 : length_of(v);
    ++*(vector ? &c->vectors : &c->matrices);
    snprintf(vector ? c->vector : c->matrix, sizeof c->matrix, "%s", name);
    size_t used = strlen(c->list);
    snprintf(c->list + used, sizeof c->list - used, "%s%.100s", used ? ", " : "", name);
}

static census take_census(mat_t *file) {
    census c = {0};
    for (matvar_t *v; (v = Mat_VarReadNextInfo(file)) != NULL; Mat_VarFree(v))
        count_arrays(&c, v, v->name ? v->name : "", 0);
    return c;
}

/* matio reads a struct or a sparse matrix only whole. */
static void load_whole(variable *v, const char *name) {
    census c = {0};
    count_arrays(&c, v->root, name, 0);
    int64_t bytes = tq_product(c.values, 16);
    if (tq_charge(v->call, bytes))
        return;
    v->charged = bytes;
    Mat_VarFree(v->root);
    v->root = Mat_VarRead(v->file, name);
    v->loaded = true;
}

static void descend(variable *v, char *name) {
    char *rest = NULL, *first = strtok_r(name, "./", &rest);
    v->root = first ? Mat_VarReadInfo(v->file, first) : NULL;
    if (v->root && (v->root->class_type == MAT_C_STRUCT || v->root->class_type == MAT_C_SPARSE))
        load_whole(v, first);
    v->array = v->root;
    for (const char *field; (field = strtok_r(NULL, "./", &rest)) != NULL;) {
        v->parent = v->array;
        v->array = member(v->parent, field);
    }
}

/* Returns the array, or NULL after failing the call. Either way the variable must be closed. */
static matvar_t *open_variable(tq_call *call, const tq_location *at, variable *v) {
    const char *path = at->file.text;
    *v = (variable){call, path, .file = Mat_Open(path, MAT_ACC_RDONLY)};
    if (!v->file) {
        tq_fail(call, TQ_ERR_INPUT, "%s is not a MATLAB file, or is damaged; save it again", path);
        return NULL;
    }
    census c = at->inside ? (census){0} : take_census(v->file);
    char name[256];
    snprintf(name, sizeof name, "%s",
             at->inside                      ? at->inside
             : c.matrices == 1               ? c.matrix
             : !c.matrices && c.vectors == 1 ? c.vector
                                             : "");
    descend(v, name);
    if (!is_array(v->array) && at->inside && !Mat_Rewind(v->file))
        c = take_census(v->file);
    if (!is_array(v->array))
        tq_fail(call, TQ_ERR_INPUT, "%s holds the arrays {%s}; name one, as in %s:name", path,
                c.list, path);
    else if (v->array->isComplex || (v->loaded && !v->array->data))
        tq_fail(call, TQ_ERR_INPUT, "%s: the array is complex or damaged; save real numbers", path);
    return call->status ? NULL : v->array;
}

static void close_variable(variable *v) {
    Mat_VarFree(v->root);
    if (v->file)
        Mat_Close(v->file);
    tq_refund(v->call, v->charged);
}

static tq_element element_of(const matvar_t *v) {
    /* In the order of matio's classes: double, single, then int8, uint8 ... uint64. */
    int k = (int)v->class_type - MAT_C_INT8;
    if (v->class_type == MAT_C_SPARSE)
        return v->data_type == MAT_T_DOUBLE ? tq_element_of(TQ_FLOAT64)
                                            : (tq_element){'u', 1, false};
    return k < 0 ? tq_element_of(k == -2 ? TQ_FLOAT64 : TQ_FLOAT32)
                 : (tq_element){k % 2 ? 'u' : 'i', 1 << k / 2, false};
}

/* ---- Sparse -------------------------------------------------------------------------------- */

static void feed(const variable *v, const tq_entry_sink *sink) {
    const mat_sparse_t *s = v->array->data;
    tq_element e = element_of(v->array);
    bool sound = v->array->data_type == MAT_T_DOUBLE || v->array->data_type == MAT_T_UINT8;
    for (size_t col = 0; sound && col < v->array->dims[1] && col + 1 < s->njc; col++)
        for (size_t k = s->jc[col]; sound && k < s->jc[col + 1]; k++) {
            double value = NAN;
            if (k < s->nir && k < s->ndata && s->ir[k] < v->array->dims[0])
                tq_decode(e, (const char *)s->data + k * (size_t)e.size, 1, &value, 1);
            sound = isfinite(value);
            if (sound)
                sink->add(sink->self, s->ir[k], (int64_t)col, value);
        }
    if (!sound)
        tq_fail(v->call, TQ_ERR_INPUT, "%s: the sparse matrix holds NaN or is damaged; correct it",
                v->path);
}

static tq_status read_sparse(tq_call *call, const tq_location *at, const tq_entry_sink *sink,
                             bool *sparse) {
    variable v;
    *sparse = open_variable(call, at, &v) && v.array->class_type == MAT_C_SPARSE;
    if (*sparse && !tq_require_memory(call, 12 * (int64_t)((mat_sparse_t *)v.array->data)->nzmax) &&
        !sink->begin(sink->self, (int64_t)v.array->dims[0], (int64_t)v.array->dims[1]))
        feed(&v, sink);
    close_variable(&v);
    return call->status;
}

/* ---- Dense --------------------------------------------------------------------------------- */

static void add_dense(void *self, int64_t row, int64_t col, double value) {
    tq_raw_write(self, (tq_box){{0, row, col}, {1, 1, 1}}, &value);
}

/* The values go to a scratch file as they are, in as few pieces as the budget allows, since matio
 * inflates a compressed variable from its start for each. */
static void spool(variable *v, tq_reader *reader) {
    tq_call *call = v->call;
    int64_t size = reader->element.size, length = length_of(v->array);
    int64_t most = v->loaded ? length : tq_clamp(tq_available(call) / 2 / size, 1, length);
    char *piece = v->loaded ? NULL : tq_alloc(call, most, size);
    reader->raw.element = reader->element;
    if (!v->loaded && length > INT32_MAX)
        tq_fail(call, TQ_ERR_INPUT,
                "%s has more than 2^31 values, the limit for MATLAB files; use HDF5", v->path);
    for (int64_t done = 0; done < length && !tq_advance(call, 0); done += most) {
        int64_t count = tq_min(most, length - done);
        if (!v->loaded && Mat_VarReadDataLinear(v->file, v->array, piece, (int)done, 1, (int)count))
            tq_fail(call, TQ_ERR_INPUT, "%s is truncated or damaged; copy it again", v->path);
        else
            tq_write_at(call, reader->raw.fd, call->scratch, v->loaded ? v->array->data : piece,
                        count * size, done * size);
    }
    tq_free(call, piece);
}

static tq_status open_mat(tq_reader *reader, const tq_location *at) {
    variable v;
    int64_t shape[8];
    if (open_variable(reader->call, at, &v)) {
        bool sparse = v.array->class_type == MAT_C_SPARSE;
        int axes = (int)tq_min(v.array->rank, TQ_COUNT(shape));
        for (int k = 0; k < axes; k++)
            shape[k] = (int64_t)v.array->dims[k];
        /* Version 7.3 is HDF5, where matio cannot read part of a variable in one run. */
        if (!v.loaded && Mat_GetVersion(v.file) == MAT_FT_MAT73 &&
            !tq_require_memory(v.call, tq_product(length_of(v.array), 16)))
            v.loaded = Mat_VarReadDataAll(v.file, v.array) == 0 && v.array->data;
        reader->element = sparse ? tq_element_of(TQ_FLOAT64) : element_of(v.array);
        if (!tq_reader_set_shape(reader, axes, shape) &&
            !tq_reader_use_scratch(reader, tq_exact_type(reader->element), true,
                                   tq_volume(reader->shape))) {
            if (sparse)
                feed(&v, &(tq_entry_sink){.add = add_dense, .self = &reader->raw});
            else
                spool(&v, reader);
        }
    }
    close_variable(&v);
    return reader->call->status;
}

static double scalar(matvar_t *parameters, const char *name) {
    const matvar_t *v = member(parameters, name);
    double value = 0;
    if (is_array(v) && v->class_type != MAT_C_SPARSE && v->data && length_of(v) == 1)
        tq_decode(element_of(v), v->data, 1, &value, 1);
    return value;
}

tq_status tq_mat_scan_details(tq_call *call, const tq_location *at, tq_scan *scan) {
    variable v;
    matvar_t *parameters = open_variable(call, at, &v) ? member(v.parent, "parameters") : NULL;
    const matvar_t *angles = member(parameters, "angles");
    if (is_array(angles) && angles->class_type != MAT_C_SPARSE && angles->data) {
        scan->layout = "Helsinki struct";
        scan->angles = length_of(angles);
        scan->angle_name = tq_path_of(call, "%s (parameters.angles)", at->file.text);
        scan->angle = tq_alloc(call, scan->angles, sizeof *scan->angle);
        if (scan->angle)
            tq_decode(element_of(angles), angles->data, scan->angles, scan->angle, 1);
        scan->source_to_axis = scalar(parameters, "distanceSourceOrigin");
        scan->source_to_detector = scalar(parameters, "distanceSourceDetector");
        scan->spacing =
            scalar(parameters, member(parameters, "pixelSizePost") ? "pixelSizePost" : "pixelSize");
        scan->optics.pixel = scan->spacing; /* their lengths are in mm */
    }
    close_variable(&v);
    return call->status;
}

const tq_format_table tq_mat_format = {.name = "matlab",
                                       .extensions = {".mat"},
                                       .magic = {"MATLAB "},
                                       .holds_several = true,
                                       .open = open_mat,
                                       .read_sparse = read_sparse};
