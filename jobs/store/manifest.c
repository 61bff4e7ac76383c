#include "jobs/store/manifest.h"

#include "matgen/angles.h"
#include "solvers/direct/tile_plan.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define FORMAT "tomoqr factor"
#define TRAILER ",\n\"checksum\": \"%016" PRIx64 "\"}\n" /* of the bytes before it */

enum { VERSION = 1, TRAILER_BYTES = 34, LONGEST = 16 << 20 };

static tq_status damaged(tq_call *call, const char *path, const char *cause) {
    return tq_fail(
        call, TQ_ERR_CORRUPT,
        "%s is damaged: %s; restore the factor from a copy, or compute it again with --force", path,
        cause);
}

static json_t *field(const json_t *object, const char *key) {
    return json_object_get(object, key);
}

/* ---- The file ------------------------------------------------------------------------------ */

static json_t *parse(tq_call *call, const char *path, const char *text, int64_t size) {
    char trailer[TRAILER_BYTES + 1];
    json_error_t error;
    json_t *manifest = json_loadb(text, (size_t)size, 0, &error);
    json_int_t version = json_integer_value(field(manifest, "version"));
    snprintf(trailer, sizeof trailer, TRAILER,
             (uint64_t)XXH3_64bits(text, (size_t)(size - TRAILER_BYTES)));
    if (version > VERSION &&
        tq_json_choice(field(manifest, "format"), (const char *const[]){FORMAT, NULL}) == 0)
        tq_fail(call, TQ_ERR_INPUT,
                "%s has format version %" JSON_INTEGER_FORMAT
                ", and tomoqr %s reads up to version %d; upgrade tomoqr",
                path, version, tq_version(), VERSION);
    else if (memcmp(text + size - TRAILER_BYTES, trailer, TRAILER_BYTES) != 0)
        damaged(call, path, "wrong checksum");
    else if (!manifest && json_error_code(&error) == json_error_out_of_memory)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    else if (version != VERSION)
        damaged(call, path, "it is no manifest");
    if (call->status)
        json_decref(manifest);
    return call->status ? NULL : manifest;
}

tq_status tq_manifest_read(tq_call *call, const char *directory, const char *name,
                           json_t **manifest) {
    tq_path path = tq_path_of(call, "%s/%s", directory, name);
    struct stat file;
    *manifest = NULL;
    int fd = open(path.text, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT || errno == ENOTDIR ? call->status
                                                   : tq_fail_system(call, errno, "open", path.text);
    if (fstat(fd, &file))
        tq_fail_system(call, errno, "examine", path.text);
    else if (file.st_size <= TRAILER_BYTES || file.st_size > LONGEST)
        damaged(call, path.text, "wrong length");
    char *text = call->status ? NULL : tq_alloc(call, 1, file.st_size);
    if (text && !tq_read_at(call, fd, path.text, text, file.st_size, 0))
        *manifest = parse(call, path.text, text, file.st_size);
    tq_free(call, text);
    close(fd);
    return call->status;
}

static tq_status publish(tq_call *call, const char *directory, const char *name,
                         const json_t *manifest) {
    tq_path path = tq_path_of(call, "%s/%s", directory, name),
            next = tq_path_of(call, "%s.new", path.text);
    size_t length = json_dumpb(manifest, NULL, 0, 0);
    char *text = tq_alloc(call, 1, (int64_t)length + TRAILER_BYTES);
    if (text && (length == 0 || json_dumpb(manifest, text, length, 0) != length))
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    if (text && !call->status) {
        length--; /* the trailer brings the closing brace */
        snprintf(text + length, TRAILER_BYTES + 1, TRAILER, (uint64_t)XXH3_64bits(text, length));
        if (!tq_write_file(call, next.text, text, (int64_t)length + TRAILER_BYTES) &&
            rename(next.text, path.text))
            tq_fail_system(call, errno, "create", path.text);
    }
    tq_free(call, text);
    return call->status ? call->status : tq_sync_path(call, directory);
}

/* ---- From a problem ------------------------------------------------------------------------ */

json_t *tq_problem_description(const tq_problem *p, bool with_angles) {
    const tq_factor_options *o = &p->options;
    const tq_matrix *m = &p->matrix;
    json_t *source = p->is_scanner ? tq_json_geometry(&p->geometry, with_angles)
                                   : json_pack("{s:b, s:I, s:I, s:o}", "sparse", m->sparse, "rows",
                                               (json_int_t)m->rows, "columns", (json_int_t)m->cols,
                                               "hash", tq_json_hash(m->hash));
    return json_pack("{s:s, s:f, s:s, s:s, s:s, s:I, s:o}", "precision",
                     tq_precision_names[o->precision], "lambda", o->lambda, "penalty",
                     tq_penalty_names[o->penalty], "form", tq_form_names[o->form], "symmetry",
                     tq_symmetry_names[o->symmetry], "tile", (json_int_t)o->tile,
                     p->is_scanner ? "geometry" : "matrix", source);
}

static json_t *describe_block(const tq_block *b) {
    const tq_layout *l = &b->layout;
    return json_pack(
        "{s:I, s:I, s:I, s:I, s:I, s:o, s:o, s:I, s:o, s:o}", "rows", (json_int_t)l->rows,
        "columns", (json_int_t)l->cols, "tile", (json_int_t)l->tile, "tall", (json_int_t)l->tall,
        "inner", (json_int_t)l->inner, "height", tq_json_integers(l->height, tq_col_tiles(l)),
        "low", tq_json_integers(l->low, tq_col_tiles(l)), "committed", (json_int_t)b->committed,
        "inverse", tq_json_real(b->inverse), "sensitivity", tq_json_real(b->sensitivity));
}

tq_status tq_manifest_write(const tq_problem *p, const char *name) {
    tq_call *call = &p->context->call;
    const tq_system *system = &p->system;
    json_t *blocks = json_array();
    int failed = 0;
    for (int b = 0; b < system->blocks; b++)
        failed |= json_array_append_new(blocks, describe_block(&system->block[b]));
    json_t *manifest = json_pack(
        "{s:s, s:i, s:o, s:o, s:s, s:i, s:o, s:o, s:o}", "format", FORMAT, "version", VERSION, "id",
        tq_json_hash(p->id), "problem", tq_problem_description(p, true), "form",
        system->gram ? "gram" : "qr", "group",
        p->is_scanner ? (int)system->model->symmetry.group : TQ_TRIVIAL_GROUP, "sigma",
        tq_json_real(system->sigma), "source", tq_json_text(p->source.text), "blocks", blocks);
    if (failed || !manifest)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    else
        publish(call, p->directory.text, name, manifest);
    json_decref(manifest);
    return call->status;
}

uint64_t tq_manifest_id(const json_t *manifest) {
    return tq_hash_of_json(field(manifest, "id"));
}

bool tq_manifest_matches(const json_t *manifest, const tq_problem *p) {
    json_t *theirs = json_deep_copy(field(manifest, "problem")),
           *ours = tq_problem_description(p, false);
    const json_t *angles = field(field(field(manifest, "problem"), "geometry"), "angles");
    json_object_del(field(theirs, "geometry"), "angles");
    if (!ours || (manifest && !theirs))
        tq_fail(&p->context->call, TQ_ERR_MEMORY, "out of memory");
    bool same = json_equal(theirs, ours);
    for (int64_t v = 0; same && v < p->geometry.views; v++)
        same = fabs(json_number_value(json_array_get(angles, (size_t)v)) - p->geometry.angle[v]) <=
               TQ_ANGLE_TOLERANCE;
    json_decref(theirs);
    json_decref(ours);
    return same;
}

uint64_t tq_problem_key(const tq_problem *p) {
    char text[2048];
    json_t *description = tq_problem_description(p, false);
    size_t length = json_dumpb(description, text, sizeof text, JSON_SORT_KEYS);
    json_decref(description);
    return XXH3_64bits(text, (size_t)tq_min((int64_t)length, sizeof text));
}

/* ---- To a problem -------------------------------------------------------------------------- */

static int64_t integer(const json_t *object, const char *key) {
    return json_integer_value(field(object, key));
}

static double real(const json_t *object, const char *key) {
    return json_number_value(field(object, key));
}

static bool within(int64_t value, int64_t low, int64_t high) {
    return value >= low && value <= high;
}

tq_status tq_manifest_problem(const json_t *manifest, tq_problem *p) {
    tq_call *call = &p->context->call;
    const json_t *problem = field(manifest, "problem"), *matrix = field(problem, "matrix");
    int precision = tq_json_choice(field(problem, "precision"), tq_precision_names);
    int penalty = tq_json_choice(field(problem, "penalty"), tq_penalty_names);
    int form = tq_json_choice(field(problem, "form"), tq_form_names);
    int symmetry = tq_json_choice(field(problem, "symmetry"), tq_symmetry_names);
    const char *source = json_string_value(field(manifest, "source"));
    p->options = (tq_factor_options){.precision = precision,
                                     .penalty = penalty,
                                     .form = form,
                                     .symmetry = symmetry,
                                     .lambda = real(problem, "lambda"),
                                     .tile = integer(problem, "tile")};
    p->name = p->directory;
    p->source = tq_path_of(call, "%s", source ? source : "");
    p->is_scanner = !matrix;
    p->geometry = tq_geometry_blank(p->directory.text);
    tq_matrix *m = &p->matrix;
    *m = (tq_matrix){integer(matrix, "rows"), integer(matrix, "columns"),
                     json_is_true(field(matrix, "sparse")),
                     .hash = tq_hash_of_json(field(matrix, "hash"))};
    m->transposed = m->cols > m->rows && !penalty;
    int64_t most = m->sparse ? TQ_LARGEST_SPARSE : (int64_t)1 << 48;
    if (precision < TQ_FLOAT32 || penalty < 0 || form < 0 || symmetry < 0 ||
        !within(p->options.tile, 0, TQ_LARGEST_TILE) ||
        (matrix ? !within(m->rows, 1, most) || !within(m->cols, 1, most)
                : !tq_geometry_of_json(call, field(problem, "geometry"), &p->geometry)))
        return damaged(call, p->directory.text, "its manifest describes no problem");
    return matrix ? TQ_OK : tq_geometry_check(call, &p->geometry);
}

static bool load_list(tq_call *call, const json_t *list, int64_t count, int64_t **values) {
    if ((int64_t)json_array_size(list) != count)
        return false;
    *values = tq_alloc(call, count, sizeof **values);
    for (int64_t k = 0; *values && k < count; k++)
        (*values)[k] = json_integer_value(json_array_get(list, (size_t)k));
    return *values != NULL;
}

static bool load_block(tq_call *call, const json_t *object, const tq_system *system, tq_block *b) {
    tq_layout *l = &b->layout;
    *l = (tq_layout){integer(object, "rows"),  l->cols,
                     integer(object, "tile"),  integer(object, "tall"),
                     integer(object, "inner"), .gram = system->gram};
    b->committed = integer(object, "committed");
    b->inverse = real(object, "inverse");
    b->sensitivity = real(object, "sensitivity");
    int64_t stacked = system->rows + (system->penalty ? system->cols : 0);
    return (system->model ? within(l->rows, l->cols, 4 * stacked) : l->rows == stacked) &&
           integer(object, "columns") == l->cols &&
           within(l->tile, 1, tq_min(l->cols, TQ_LARGEST_TILE)) &&
           within(l->tall, l->tile, TQ_TALLEST_TILE) && within(l->inner, 1, l->tile) &&
           within(b->committed, 0, tq_col_tiles(l)) &&
           load_list(call, field(object, "height"), tq_col_tiles(l), &l->height) &&
           load_list(call, field(object, "low"), tq_col_tiles(l), &l->low) && tq_layout_is_valid(l);
}

tq_status tq_manifest_system(const json_t *manifest, tq_problem *p) {
    tq_call *call = &p->context->call;
    tq_system *system = &p->system;
    const json_t *blocks = field(manifest, "blocks");
    unsigned group = (unsigned)integer(manifest, "group");
    if (tq_problem_reset(p, group))
        return call->status;
    p->id = tq_manifest_id(manifest);
    system->gram = tq_json_choice(field(manifest, "form"), tq_form_names) == TQ_FORM_GRAM;
    system->sigma = real(manifest, "sigma");
    bool valid = (int)json_array_size(blocks) == system->blocks &&
                 !(system->gram && system->transposed) &&
                 (!system->model || system->model->symmetry.group == group);
    for (int b = 0; valid && b < system->blocks; b++)
        valid = load_block(call, json_array_get(blocks, (size_t)b), system, &system->block[b]);
    if (!valid)
        return damaged(call, p->directory.text, "its manifest does not fit its problem");
    return tq_place_tiles(call, system);
}
