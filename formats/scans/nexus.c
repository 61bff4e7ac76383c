#include "formats/scans/nexus.h"

#include "base/text.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

bool tq_sounds_like_angles(const char *path) {
    bool has_word = strcasestr(path, "theta") || strcasestr(path, "angle") ||
                    strcasestr(path, "/rot") || strcasestr(path, "omega");
    return has_word && !tq_ends_with(path, "_set");
}

static tq_path inside(const char *group, const char *name) {
    tq_call ignored = {0};
    return tq_path_of(&ignored, "%s/%s", strcmp(group, "/") == 0 ? "" : group, name);
}

static bool has_attribute(hid_t file, const char *object, const char *name, const char *start) {
    return strncasecmp(tq_h5_attribute(file, object, name).text, start, strlen(start)) == 0;
}

/* ---- NXdata -------------------------------------------------------------------------------- */

typedef struct search {
    hid_t file;
    const char *wanted;
    tq_nxdata best;
    int64_t values; /* of that one */
} search;

/* The group names its signal and its axes. Older files mark the dataset instead. */
static tq_label axes_of_signal(hid_t file, const char *path) {
    tq_path group = tq_parent_of(path);
    double marked = 0;
    if (strcmp(tq_h5_attribute(file, group.text, "signal").text, strrchr(path, '/') + 1) == 0)
        return tq_h5_attribute(file, group.text, "axes");
    tq_h5_numbers(file, path, "signal", 1, &marked);
    return marked == 1 ? tq_h5_attribute(file, path, "axes") : (tq_label){""};
}

static bool is_rotation(hid_t file, const char *path) {
    bool is_marked = has_attribute(file, path, "transformation_type", "rotation") ||
                     has_attribute(file, path, "units", "deg") ||
                     has_attribute(file, path, "units", "rad");
    return tq_h5_has_dataset(file, path) &&
           (is_marked || tq_sounds_like_angles(strrchr(path, '/')));
}

/* Of the two other axes, the detector is the last, unless their names say otherwise. */
static void place_axes(int view, const char *const name[3], int axis[3]) {
    int first = view == 0 ? 1 : 0, second = view == 2 ? 1 : 2;
    bool swapped = strcasecmp(name[first], "x") == 0 || strcasecmp(name[second], "y") == 0;
    axis[TQ_VIEW] = view;
    axis[TQ_SLICE] = swapped && *name[first] ? second : first;
    axis[TQ_DETECTOR] = first + second - axis[TQ_SLICE];
}

static void consider_signal(void *self, const tq_h5_dataset *d) {
    search *s = self;
    if (d->axes < 2 || d->axes > 3 ||
        (s->wanted && strcmp(d->path + 1, s->wanted + (*s->wanted == '/')) != 0))
        return;
    int64_t values =
        tq_product(tq_product(d->shape[0], d->shape[1]), d->axes == 3 ? d->shape[2] : 1);
    tq_label axes = axes_of_signal(s->file, d->path);
    const char *name[3] = {"", "", ""};
    char *rest = axes.text;
    for (int k = 3 - d->axes; k < 3; k++) {
        const char *word = tq_next_word(&rest, ":, ");
        name[k] = word ? word : ".";
    }
    for (int k = 3 - d->axes; k < 3 && values > s->values; k++) {
        tq_path angles = inside(tq_parent_of(d->path).text, name[k]);
        if (!is_rotation(s->file, angles.text))
            continue;
        s->values = values;
        snprintf(s->best.signal, sizeof s->best.signal, "%s", d->path);
        snprintf(s->best.angles, sizeof s->best.angles, "%.1199s", angles.text);
        place_axes(k, name, s->best.axis);
    }
}

tq_nxdata tq_find_nxdata(hid_t file, const char *wanted) {
    search s = {file, .wanted = wanted};
    tq_h5_visit(file, consider_signal, &s, NULL);
    return s.best;
}

/* ---- Flips --------------------------------------------------------------------------------- */

typedef struct flip_search {
    int across, up; /* the axes of space that lie in the detector */
    tq_flips flips;
} flip_search;

/* Half a turn about an axis reverses each of the detector's directions that is not along it. */
static herr_t add_half_turn(hid_t group, const char *name, const H5L_info_t *link, void *self) {
    (void)link;
    flip_search *s = self;
    double vector[3], angle;
    if (!has_attribute(group, name, "transformation_type", "rotation") ||
        !tq_h5_numbers(group, name, "vector", 3, vector) ||
        !tq_h5_numbers(group, name, NULL, 1, &angle))
        return 0;
    double degrees = has_attribute(group, name, "units", "rad") ? angle * 180 / M_PI : angle;
    if (round(fabs(remainder(degrees, 360))) != 180)
        return 0;
    s->flips.columns ^= round(vector[s->across]) == 0;
    s->flips.rows ^= round(vector[s->up]) == 0;
    return 0;
}

/* NeXus has x across and y up. The ESRF's files before version 2 have y across and z up. */
static bool has_esrf_axes(hid_t file, const char *entry) {
    tq_label system = tq_h5_attribute(file, entry, "NeXus_Coordinate_System");
    double version = 2;
    tq_h5_numbers(file, entry, "version", 1, &version);
    return *system.text ? strcasecmp(system.text, "ESRF") == 0 : version < 2;
}

static bool is_set(hid_t file, const char *group, const char *name) {
    double value = 0;
    tq_h5_numbers(file, inside(group, name).text, NULL, 1, &value);
    return value != 0;
}

tq_flips tq_nexus_flips(hid_t file, const char *data) {
    tq_call ignored = {0};
    tq_path entry = tq_path_of(&ignored, "%.*s", 1 + (int)strcspn(data + 1, "/"), data);
    tq_path detector = strstr(data, "/instrument/") ? tq_parent_of(data)
                                                    : inside(entry.text, "instrument/detector");
    int across = has_esrf_axes(file, entry.text) ? 1 : 0;
    flip_search s = {across, .up = across + 1};
    H5Literate_by_name(file, inside(detector.text, "transformations").text, H5_INDEX_NAME,
                       H5_ITER_INC, NULL, add_half_turn, &s, H5P_DEFAULT);
    s.flips.columns |= is_set(file, detector.text, "x_flipped");
    s.flips.rows |= is_set(file, detector.text, "y_flipped");
    return s.flips;
}
