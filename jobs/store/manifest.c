#include "jobs/store/manifest.h"

#include "matgen/angles.h"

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

enum { TRAILER_BYTES = 34, LONGEST = 16 << 20 };

/* By format version. A factor has the oldest that can hold it, so that older releases read it. */
static const tq_factor_kind *const kinds[] = {NULL, &tq_pixel_kind, &tq_harmonic_kind,
                                              &tq_harmonic_kind};
enum { VERSION = TQ_COUNT(kinds) - 1 };

/* ---- The file ------------------------------------------------------------------------------ */

static json_t *parse(tq_call *call, const char *path, const char *text, int64_t size) {
    char trailer[TRAILER_BYTES + 1];
    json_error_t error;
    json_t *manifest = json_loadb(text, (size_t)size, 0, &error);
    json_int_t version = json_integer_value(json_object_get(manifest, "version"));
    snprintf(trailer, sizeof trailer, TRAILER,
             (uint64_t)XXH3_64bits(text, (size_t)(size - TRAILER_BYTES)));
    if (version > VERSION && tq_json_choice(json_object_get(manifest, "format"),
                                            (const char *const[]){FORMAT, NULL}) == 0)
        tq_fail(call, TQ_ERR_INPUT,
                "%s has format version %" JSON_INTEGER_FORMAT
                ", and tomoqr %s reads up to version %d; upgrade tomoqr",
                path, version, tq_version(), VERSION);
    else if (memcmp(text + size - TRAILER_BYTES, trailer, TRAILER_BYTES) != 0)
        tq_fail_damaged(call, path, "wrong checksum");
    else if (!manifest && json_error_code(&error) == json_error_out_of_memory)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    else if (!tq_within(version, 1, VERSION))
        tq_fail_damaged(call, path, "it is no manifest");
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
        tq_fail_damaged(call, path.text, "wrong length");
    char *text = call->status ? NULL : tq_alloc(call, 1, file.st_size);
    if (text)
        tq_read_at(call, fd, path.text, text, file.st_size, 0);
    if (text && !call->status)
        *manifest = parse(call, path.text, text, file.st_size);
    tq_free(call, text);
    close(fd);
    return call->status;
}

static tq_status write_with_trailer(tq_call *call, const char *path, const json_t *manifest,
                                    char *text, size_t length) {
    tq_path next = tq_path_of(call, "%s.new", path);
    if (length == 0 || json_dumpb(manifest, text, length, 0) != length)
        return tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    length--; /* the trailer brings the closing brace */
    snprintf(text + length, TRAILER_BYTES + 1, TRAILER, (uint64_t)XXH3_64bits(text, length));
    TQ_TRY(tq_write_file(call, next.text, text, (int64_t)length + TRAILER_BYTES));
    if (rename(next.text, path))
        return tq_fail_system(call, errno, "create", path);
    return tq_sync_path(call, tq_parent_of(path).text);
}

static tq_status publish(tq_call *call, const char *directory, const char *name,
                         const json_t *manifest) {
    tq_path path = tq_path_of(call, "%s/%s", directory, name);
    size_t length = json_dumpb(manifest, NULL, 0, 0);
    char *text = tq_alloc(call, 1, (int64_t)length + TRAILER_BYTES);
    if (text)
        write_with_trailer(call, path.text, manifest, text, length);
    tq_free(call, text);
    return call->status;
}

/* ---- From a problem ------------------------------------------------------------------------ */

/* What tells one factor from another. */
static json_t *identity_of(const tq_problem *p, bool with_angles) {
    json_t *description = tq_problem_description(p, with_angles);
    if (p->kind->identity && json_object_update_new(description, p->kind->identity(p))) {
        json_decref(description);
        return NULL;
    }
    return description;
}

tq_status tq_manifest_write(const tq_problem *p, const char *name) {
    tq_call *call = &p->context->call;
    json_t *manifest =
        json_pack("{s:s, s:i, s:o, s:o}", "format", FORMAT, "version", p->kind->version(p), "id",
                  tq_json_hash(p->id), "problem", identity_of(p, true));
    if (json_object_update_new(manifest, p->kind->save(p)))
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    else
        publish(call, p->directory.text, name, manifest);
    json_decref(manifest);
    return call->status;
}

uint64_t tq_manifest_id(const json_t *manifest) {
    return tq_hash_of_json(json_object_get(manifest, "id"));
}

/* Leaves out what is compared with a tolerance, or not at all. */
static json_t *exact_part(json_t *identity, const tq_problem *p) {
    json_object_del(json_object_get(identity, "geometry"), "angles");
    if (p->shares_factor)
        json_object_del(identity, "geometry");
    return identity;
}

bool tq_manifest_matches(const json_t *manifest, const tq_problem *p) {
    const json_t *stored = json_object_get(manifest, "problem");
    const json_t *angles = json_object_get(json_object_get(stored, "geometry"), "angles");
    json_t *theirs = exact_part(json_deep_copy(stored), p);
    json_t *ours = exact_part(identity_of(p, false), p);
    if (!ours || (manifest && !theirs))
        tq_fail(&p->context->call, TQ_ERR_MEMORY, "out of memory");
    /* A dense factor serves a command that says nothing of compression. */
    if (!p->options.factor_tolerance_choice && !json_object_get(theirs, "factor_tolerance"))
        json_object_del(ours, "factor_tolerance");
    bool same = json_equal(theirs, ours);
    for (int64_t v = 0; same && !p->shares_factor && v < p->geometry.views; v++)
        same = fabs(json_number_value(json_array_get(angles, (size_t)v)) - p->geometry.angle[v]) <=
               TQ_ANGLE_TOLERANCE;
    json_decref(theirs);
    json_decref(ours);
    return same;
}

uint64_t tq_problem_key(const tq_problem *p) {
    char text[2048];
    json_t *description = exact_part(identity_of(p, false), p);
    size_t length = json_dumpb(description, text, sizeof text, JSON_SORT_KEYS);
    json_decref(description);
    return XXH3_64bits(text, (size_t)tq_min((int64_t)length, sizeof text));
}

/* ---- To a problem -------------------------------------------------------------------------- */

tq_status tq_manifest_problem(const json_t *manifest, tq_problem *p) {
    tq_call *call = &p->context->call;
    const json_t *problem = json_object_get(manifest, "problem"),
                 *matrix = json_object_get(problem, "matrix");
    int precision = tq_json_choice(json_object_get(problem, "precision"), tq_precision_names);
    int penalty = tq_json_choice(json_object_get(problem, "penalty"), tq_penalty_names);
    int form = tq_json_choice(json_object_get(problem, "form"), tq_form_names);
    int symmetry = tq_json_choice(json_object_get(problem, "symmetry"), tq_symmetry_names);
    const char *source = json_string_value(json_object_get(manifest, "source"));
    p->options =
        (tq_factor_options){.precision = precision,
                            .penalty = penalty,
                            .form = form,
                            .symmetry = symmetry,
                            .lambda = tq_json_real_at(problem, "lambda"),
                            .tile = tq_json_integer_at(problem, "tile"),
                            .factor_tolerance = tq_json_real_at(problem, "factor_tolerance"),
                            .factor_tolerance_choice = TQ_GIVEN};
    p->kind = kinds[tq_json_integer_at(manifest, "version")];
    p->name = p->directory;
    p->source = tq_path_of(call, "%s", source ? source : "");
    p->is_scanner = !matrix;
    p->geometry = tq_geometry_blank(p->directory.text);
    tq_user_matrix *m = &p->matrix;
    *m = (tq_user_matrix){tq_json_integer_at(matrix, "rows"), tq_json_integer_at(matrix, "columns"),
                          json_is_true(json_object_get(matrix, "sparse")),
                          .hash = tq_hash_of_json(json_object_get(matrix, "hash"))};
    m->transposed = m->cols > m->rows && !penalty;
    int64_t most = m->sparse ? TQ_LARGEST_SPARSE : (int64_t)1 << 48;
    if (precision < TQ_FLOAT32 || penalty < 0 || form < 0 || symmetry < 0 ||
        !tq_within(p->options.tile, 0, TQ_LARGEST_TILE) ||
        (matrix ? !tq_within(m->rows, 1, most) || !tq_within(m->cols, 1, most)
                : !tq_geometry_of_json(call, json_object_get(problem, "geometry"), &p->geometry)))
        return tq_fail_damaged(call, p->directory.text, "its manifest describes no problem");
    return matrix ? TQ_OK : tq_geometry_check(call, &p->geometry);
}

tq_status tq_manifest_layout(const json_t *manifest, tq_problem *p) {
    p->id = tq_manifest_id(manifest);
    return p->kind->load(manifest, p);
}
