#include "base/output.h"
#include "base/text.h"
#include "matgen/geometry_file.h"

#include <math.h>
#include <string.h>

/* A number with as few digits as give it back. */
static tq_label spell(double value) {
    tq_label label;
    double read;
    for (int digits = 12; digits <= 17; digits++) {
        tq_format(label.text, sizeof label.text, "%.*g", digits, value);
        if (tq_parse_real(label.text, &read) && read == value)
            break;
    }
    return label;
}

static void put_line(tq_call *call, tq_output *output, int64_t *size, const char *before,
                     const char *value, const char *after) {
    tq_path line = tq_path_of(call, "%s%s%s\n", before, value, after);
    int64_t length = (int64_t)strlen(line.text);
    if (!call->status)
        tq_write_at(call, output->fd, output->path.text, line.text, length, *size);
    *size += length;
}

static tq_label value_of(const tq_geometry *g, const tq_geometry_key *key) {
    const void *field = (const char *)g + key->offset;
    tq_label label = {""};
    if (field == &g->projector && !g->names_projector && g->projector == TQ_JOSEPH)
        return label; /* naming it would ask for the pixel model */
    if (key->kind == TQ_KEY_WORD)
        tq_format(label.text, sizeof label.text, "%s", key->words[*(const int *)field]);
    else if (key->kind == TQ_KEY_COUNT)
        label = *(const int64_t *)field ? spell((double)*(const int64_t *)field) : label;
    else if (!isnan(*(const double *)field))
        label = spell(*(const double *)field);
    return label;
}

/* 0 unless the angles are evenly spaced. */
static double even_step(const tq_geometry *g) {
    double step =
        g->views > 1 ? (g->angle[g->views - 1] - g->angle[0]) / (double)(g->views - 1) : 1;
    for (int64_t v = 0; v < g->views; v++)
        step = fabs(g->angle[0] + step * (double)v - g->angle[v]) < 1e-9 ? step : 0;
    return step;
}

static void put_angles(tq_call *call, const tq_geometry *g, tq_output *file, int64_t *size,
                       tq_output *list) {
    if (even_step(g) != 0) {
        put_line(call, file, size, "first = ", spell(g->angle[0]).text, "");
        put_line(call, file, size, "step = ", spell(even_step(g)).text, "");
        return;
    }
    const char *path = file->path.text, *name = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    if (strpbrk(name, ";#\"\r\n"))
        tq_fail(call, TQ_ERR_USAGE, "a geometry file cannot name %s.angles; choose a plainer name",
                path);
    put_line(call, file, size, "file = \"", name, ".angles\"");
    tq_output_begin(call, list, tq_path_of(call, "%s.angles", path).text, 0);
    for (int64_t v = 0, listed = 0; v < g->views; v++)
        put_line(call, list, &listed, "", spell(g->angle[v]).text, "");
}

tq_status tq_geometry_write(tq_call *call, const tq_geometry *g, const char *path) {
    tq_output file = {0}, list = {0};
    int64_t size = 0;
    if (g->helix.is_posed)
        return tq_fail(call, TQ_ERR_USAGE, "%s has poses, and is complete as it is; copy it and %s",
                       g->name, g->pose_list);
    tq_output_begin(call, &file, path, 0);
    put_line(call, &file, &size,
             "; Lengths share one unit, and images are attenuation per that unit.", "", "");
    for (const tq_geometry_key *key = tq_geometry_keys; key->section; key++) {
        if (key == tq_geometry_keys || strcmp(key->section, key[-1].section) != 0)
            put_line(call, &file, &size, "\n[", key->section, "]");
        if (*value_of(g, key).text)
            put_line(call, &file, &size, key->name, " = ", value_of(g, key).text);
        bool ends_section = !key[1].section || strcmp(key->section, key[1].section) != 0;
        for (const tq_geometry_key *more = tq_cone_keys;
             tq_is_volume(g) && ends_section && more->section; more++)
            if (strcmp(more->section, key->section) == 0 && *value_of(g, more).text)
                put_line(call, &file, &size, more->name, " = ", value_of(g, more).text);
        if (key->offset == offsetof(tq_geometry, beam) && g->helix.lean != 0)
            put_line(call, &file, &size, "lean = ", spell(g->helix.lean).text, "");
        if (key->offset == offsetof(tq_geometry, support) && g->region.columns.end > 0)
            put_line(call, &file, &size, "region = ", tq_region_label(g->region).text, "");
        if (strcmp(key->section, "views") == 0)
            put_angles(call, g, &file, &size, &list);
    }
    tq_output_finish(call, &list);
    return tq_output_finish(call, &file);
}
