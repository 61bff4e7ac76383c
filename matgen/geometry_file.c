#include "matgen/geometry_file.h"

#include "base/angle_table.h"
#include "base/files.h"
#include "base/numbers.h"
#include "base/text.h"
#include "matgen/angles.h"
#include "matgen/poses.h"

#include <ini.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define AT(field) offsetof(tq_geometry, field)

const tq_geometry_key tq_geometry_keys[] = {
    {"scanner", "beam", TQ_KEY_WORD, AT(beam), tq_beam_names},
    {"scanner", "detectors", TQ_KEY_COUNT, AT(detectors), NULL},
    {"scanner", "detector_spacing", TQ_KEY_LENGTH, AT(spacing), NULL},
    {"scanner", "center", TQ_KEY_REAL, AT(center), NULL},
    {"scanner", "source_to_axis", TQ_KEY_LENGTH, AT(source_to_axis), NULL},
    {"scanner", "source_to_detector", TQ_KEY_LENGTH, AT(source_to_detector), NULL},
    {"scanner", "detector_shape", TQ_KEY_WORD, AT(detector_shape), tq_shape_names},
    {"views", "count", TQ_KEY_COUNT, AT(views), NULL},
    {"image", "size", TQ_KEY_COUNT, AT(size), NULL},
    {"image", "pixel_size", TQ_KEY_LENGTH, AT(pixel_size), NULL},
    {"image", "support", TQ_KEY_WORD, AT(support), tq_support_names},
    {"model", "projector", TQ_KEY_WORD, AT(projector), tq_projector_names},
    {NULL, NULL, TQ_KEY_WORD, 0, NULL}};

static const char *const unit_names[] = {"degrees", "radians", NULL};

/* The keys from which the views are made, those that few geometries have, and then those of a
 * helical beam. */
enum { KEY_FILE = 3, KEY_UNIT, KEY_POSES, KEY_REGION, KEY_LEAN, KEY_HELICAL };
static const tq_geometry_key other_keys[] = {
    {"views", "arc", TQ_KEY_REAL, AT(arc), NULL},
    {"views", "step", TQ_KEY_REAL, AT(step), NULL},
    {"views", "first", TQ_KEY_REAL, AT(first), NULL},
    [KEY_FILE] = {"views", "file", TQ_KEY_WORD, 0, NULL},
    [KEY_UNIT] = {"views", "unit", TQ_KEY_WORD, 0, unit_names},
    [KEY_POSES] = {"views", "poses", TQ_KEY_WORD, 0, NULL},
    [KEY_REGION] = {"image", "region", TQ_KEY_WORD, 0, NULL},
    [KEY_LEAN] = {"scanner", "lean", TQ_KEY_REAL, AT(helix.lean), NULL},
    [KEY_HELICAL] = {"scanner", "table_feed", TQ_KEY_REAL, AT(helix.feed), NULL},
    {"views", "first_position", TQ_KEY_REAL, AT(helix.first_position), NULL},
    {"image", "first_slice", TQ_KEY_REAL, AT(helix.first_slice), NULL}};

/* A helix has them too, but for the tilt. */
const tq_geometry_key tq_cone_keys[] = {
    {"scanner", "rows", TQ_KEY_COUNT, AT(helix.rows), NULL},
    {"scanner", "row_spacing", TQ_KEY_LENGTH, AT(helix.row_spacing), NULL},
    {"scanner", "center_row", TQ_KEY_REAL, AT(helix.center_row), NULL},
    {"scanner", "tilt", TQ_KEY_REAL, AT(helix.tilt), NULL},
    {"image", "slices", TQ_KEY_COUNT, AT(helix.slices), NULL},
    {"image", "slice_spacing", TQ_KEY_LENGTH, AT(helix.slice_spacing), NULL},
    {NULL, NULL, TQ_KEY_WORD, 0, NULL}};

enum {
    PLAIN_KEYS = TQ_COUNT(tq_geometry_keys) - 1,
    FIRST_CONE_KEY = PLAIN_KEYS + TQ_COUNT(other_keys),
    KEYS = FIRST_CONE_KEY + TQ_COUNT(tq_cone_keys) - 1
};

typedef struct parser {
    tq_call *call;
    tq_text *text;
    tq_geometry *geometry;
    bool in_section, seen[KEYS];
    char file[TQ_PATH], poses[TQ_PATH];
    int unit; /* -1, or an index into unit_names */
} parser;

static const tq_geometry_key *key_at(int k) {
    if (k >= FIRST_CONE_KEY)
        return &tq_cone_keys[k - FIRST_CONE_KEY];
    return k < PLAIN_KEYS ? &tq_geometry_keys[k] : &other_keys[k - PLAIN_KEYS];
}

static void append_word(char *list, size_t size, const char *word) {
    size_t used = strlen(list);
    snprintf(list + used, size - used, "%s%s", used ? ", " : "", word);
}

static void refuse_key(parser *p, const char *section, const char *name) {
    char known[256] = "";
    for (int k = 0; k < KEYS; k++) {
        if (strcasecmp(name, key_at(k)->name) == 0) {
            tq_text_fail(p->text, "'%s' belongs in [%s]; move it there", name, key_at(k)->section);
            return;
        }
        if (strcasecmp(section, key_at(k)->section) == 0)
            append_word(known, sizeof known, key_at(k)->name);
    }
    if (*known)
        tq_text_fail(p->text, "unknown key '%s' in [%s]; the keys are %s", name, section, known);
    else
        tq_text_fail(p->text,
                     "unknown key '%s' in [%s]; the sections are scanner, views, image and model",
                     name, section);
}

static void set_word(parser *p, const tq_geometry_key *key, const char *value, int *field) {
    char known[128] = "";
    for (int k = 0; key->words[k]; k++) {
        if (strcasecmp(value, key->words[k]) == 0) {
            *field = k;
            return;
        }
        append_word(known, sizeof known, key->words[k]);
    }
    tq_text_fail(p->text, "%s = '%s' is not supported; choose one of %s", key->name, value, known);
}

static void set_number(parser *p, const tq_geometry_key *key, const char *value, void *field) {
    int64_t *count = field;
    double *real = field;
    if (tq_is_ambiguous_number(value))
        tq_text_fail(p->text,
                     "%s = %s is ambiguous; write a decimal point, or no thousands separator",
                     key->name, value);
    else if (key->kind == TQ_KEY_COUNT && (!tq_parse_integer(value, count) || *count < 1))
        tq_text_fail(p->text, "%s = '%s' must be a whole number above 0", key->name, value);
    else if (key->kind != TQ_KEY_COUNT && (!tq_parse_real(value, real) || !(fabs(*real) < 1e15)))
        tq_text_fail(p->text, "%s = '%s' must be a finite number, with no unit", key->name, value);
    else if (key->kind == TQ_KEY_LENGTH && *real < 1e-15)
        tq_text_fail(p->text, "%s = %s must be above 0", key->name, value);
}

static void set_region(parser *p, const char *value) {
    static const char *const after[] = {":", ",", ":", ""};
    tq_region *r = &p->geometry->region;
    int64_t *ends[] = {&r->columns.first, &r->columns.end, &r->rows.first, &r->rows.end};
    char *at = (char *)value;
    bool valid = true;
    for (int k = 0; k < TQ_COUNT(ends) && valid; k++) {
        *ends[k] = strtoll(at, &at, 10);
        at += strspn(at, " ");
        valid = *at == *after[k] && *ends[k] >= k % 2;
        at++;
    }
    if (!valid)
        tq_text_fail(p->text, "region = '%s' must be columns and rows, such as 100:300,0:256",
                     value);
}

static int on_key(void *user, const char *section, const char *name, const char *quoted) {
    parser *p = user;
    int length = (int)strlen(quoted), k = 0;
    int quotes = length >= 2 && strchr("\"'", *quoted) && quoted[length - 1] == *quoted;
    char value[256];
    snprintf(value, sizeof value, "%.*s", length - 2 * quotes, quoted + quotes);

    while (k < KEYS &&
           (strcasecmp(section, key_at(k)->section) != 0 || strcasecmp(name, key_at(k)->name) != 0))
        k++;
    if (k == KEYS) {
        refuse_key(p, section, name);
        return 0;
    }
    const tq_geometry_key *key = key_at(k);
    void *field = (char *)p->geometry + key->offset;
    if (p->seen[k])
        tq_text_fail(p->text, "'%s' is given twice; remove one", name);
    else if (key == &other_keys[KEY_FILE])
        snprintf(p->file, sizeof p->file, "%s", value);
    else if (key == &other_keys[KEY_POSES])
        snprintf(p->poses, sizeof p->poses, "%s", value);
    else if (key == &other_keys[KEY_REGION])
        set_region(p, value);
    else if (key->kind == TQ_KEY_WORD)
        set_word(p, key, value, key == &other_keys[KEY_UNIT] ? &p->unit : field);
    else
        set_number(p, key, value, field);
    p->seen[k] = true;
    p->geometry->names_projector |= field == &p->geometry->projector;
    return 1;
}

static void cut_comment(char *line) {
    for (char *at = line; (at = strpbrk(at, ";#")) != NULL; at++)
        if (at == line || at[-1] == ' ' || at[-1] == '\t' || (*at == ';' && !at[1])) {
            *at = '\0';
            return;
        }
}

/* Feeds inih, without comments and without a title above the first section. */
static char *next_line(char *buffer, int size, void *user) {
    parser *p = user;
    char *line = p->call->status ? NULL : tq_text_line(p->text);
    if (!line)
        return NULL;
    cut_comment(line);
    p->in_section |= *line == '[';
    if (!p->in_section && !strchr(line, '='))
        *line = '\0';
    if (*line == '[' ? !strchr(line, ']') : *line && !strpbrk(line, "=:"))
        tq_text_fail(p->text, "cannot read '%.60s'; write '[section]' or 'key = value'", line);
    if (snprintf(buffer, (size_t)size, "%s", line) >= size - 1)
        tq_text_fail(p->text, "the line is longer than %d characters; shorten it", size - 2);
    return p->call->status ? NULL : buffer;
}

/* Leaves the first column in the list, and returns the second. */
static double *split_columns(parser *p, const char *path, tq_numbers *list) {
    double *second = list->columns == 2 ? tq_alloc(p->call, list->count / 2, sizeof *second) : NULL;
    if (list->columns != 2 || !isnan(p->geometry->helix.first_position))
        tq_fail(
            p->call, TQ_ERR_INPUT,
            "%s: without 'table_feed', %s must have an angle and a table position on each line, "
            "and 'first_position' has no use; add the feed or the positions",
            p->geometry->name, path);
    list->count /= 2;
    for (int64_t v = 0; second && v < list->count; v++) {
        second[v] = list->value[2 * v + 1];
        list->value[v] = list->value[2 * v];
    }
    return second;
}

/* A list's name counts from the geometry file's folder. */
static tq_path find_list(parser *p, const char *name, const char *geometry_path) {
    tq_path path = *name == '/' || !geometry_path
                       ? tq_path_of(p->call, "%s", name)
                       : tq_path_of(p->call, "%s/%s", tq_parent_of(geometry_path).text, name);
    p->geometry->source[1] = tq_id_of_file(path.text);
    return path;
}

static void read_angles(parser *p, const char *geometry_path) {
    tq_call *call = p->call;
    tq_geometry *g = p->geometry;
    tq_path path = find_list(p, p->file, geometry_path);
    tq_numbers list = {0};
    double *position = NULL;
    if (!tq_read_numbers(call, path.text, &list)) {
        if (g->beam == TQ_HELICAL && isnan(g->helix.feed))
            position = split_columns(p, path.text, &list);
        else if (g->beam != TQ_HELICAL || list.columns != 2 || tq_has_line_numbers(&list))
            tq_keep_angle_column(call, path.text, g->views, &list);
        if (g->beam == TQ_HELICAL && !position && list.columns == 2)
            tq_fail(call, TQ_ERR_INPUT,
                    "%s gives 'table_feed', and %s has table positions too; remove one", g->name,
                    path.text);
        if (g->views && g->views != list.count)
            tq_fail(call, TQ_ERR_INPUT,
                    "%s: count is %" PRId64 " but %s lists %" PRId64 " angles; correct one of them",
                    g->name, g->views, path.text, list.count);
        tq_angles_to_degrees(call, path.text, list.value, list.count,
                             p->unit == 1 ? TQ_RADIANS : TQ_DEGREES,
                             "set the right 'unit' in [views]: degrees or radians");
    }
    tq_geometry listed = *g;
    listed.views = list.count;
    listed.angle = list.value;
    listed.helix.position = position;
    if (!call->status)
        tq_geometry_copy(call, &listed, g);
    tq_free(call, list.value);
    tq_free(call, position);
}

static void check_views(parser *p) {
    const tq_geometry *g = p->geometry;
    if (!isnan(g->arc) + !isnan(g->step) + (*p->file != '\0') > 1 || (*p->file && !isnan(g->first)))
        tq_fail(p->call, TQ_ERR_INPUT,
                "%s: [views] takes one of 'arc', 'step' and 'file', and no 'first' with 'file'; "
                "remove the others",
                g->name);
    bool may_be_volume = g->beam == TQ_CONE || g->beam == TQ_PARALLEL;
    if (g->helix.lean != 0 && !may_be_volume)
        tq_fail(p->call, TQ_ERR_INPUT, "%s: 'lean' is for a parallel or a cone beam; change 'beam'",
                g->name);
    for (int k = PLAIN_KEYS + KEY_HELICAL; k < KEYS; k++) {
        bool for_cone = k >= FIRST_CONE_KEY, for_helix = key_at(k)->offset != AT(helix.tilt);
        if (p->seen[k] && !(may_be_volume ? for_cone : g->beam == TQ_HELICAL && for_helix))
            tq_fail(p->call, TQ_ERR_INPUT,
                    "%s: '%s' is for another beam; remove it, or set beam = %s", g->name,
                    key_at(k)->name,
                    !for_cone   ? "helical"
                    : for_helix ? "helical or cone"
                                : "cone");
    }
    if (g->arc == 0 || g->step == 0)
        tq_fail(p->call, TQ_ERR_INPUT,
                "%s: an arc or step of 0 makes all views the same; change it", g->name);
    if (p->unit == 1 && !*p->file)
        tq_fail(p->call, TQ_ERR_INPUT,
                "%s: 'unit' applies to the angles in 'file'; give arc, step and first in degrees",
                g->name);
}

tq_status tq_geometry_read(tq_call *call, const char *name, const char *string,
                           tq_geometry *geometry) {
    parser p = {.call = call, .geometry = geometry, .unit = -1};
    *geometry = tq_geometry_blank(name);
    if (!string)
        geometry->source[0] = tq_id_of_file(name);
    if (!(string ? tq_text_of_string(call, name, string, &p.text)
                 : tq_text_open(call, name, &p.text))) {
        int line = ini_parse_stream(next_line, &p, on_key, &p);
        if (line)
            tq_fail(call, TQ_ERR_INPUT, "%s:%d: write '[section]' or 'key = value'", name, line);
        if (!p.in_section)
            tq_fail(call, TQ_ERR_INPUT, "%s has no [scanner] section; it is not a geometry file",
                    name);
        check_views(&p);
    }
    tq_text_close(p.text);
    if (!call->status && *p.file)
        read_angles(&p, string ? NULL : name);
    if (!call->status && *p.poses)
        tq_read_poses(call, geometry, find_list(&p, p.poses, string ? NULL : name).text);
    return call->status;
}
