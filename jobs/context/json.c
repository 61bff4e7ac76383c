#include "jobs/context/json.h"

#include "base/files.h"
#include "base/text.h"
#include "matgen/geometry_file.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

json_t *tq_json_text(const char *text) {
    return json_string(tq_as_utf8(text).text);
}

json_t *tq_json_real(double value) {
    return isfinite(value) ? json_real(value) : json_null();
}

static json_t *append(json_t *array, json_t *value) {
    if (json_array_append_new(array, value) == 0)
        return array;
    json_decref(array);
    return NULL;
}

json_t *tq_json_reals(const double *values, int64_t count) {
    json_t *array = json_array();
    for (int64_t k = 0; array && k < count; k++)
        array = append(array, tq_json_real(values[k]));
    return array;
}

json_t *tq_json_integers(const int64_t *values, int64_t count) {
    json_t *array = json_array();
    for (int64_t k = 0; array && k < count; k++)
        array = append(array, json_integer(values[k]));
    return array;
}

json_t *tq_json_shape(int axes, const int64_t shape[3]) {
    return tq_json_integers(shape + 3 - axes, axes);
}

json_t *tq_json_hash(uint64_t hash) {
    char digits[17];
    snprintf(digits, sizeof digits, "%016" PRIx64, hash);
    return json_string(digits);
}

uint64_t tq_hash_of_json(const json_t *text) {
    return json_is_string(text) ? strtoull(json_string_value(text), NULL, 16) : 0;
}

int tq_json_choice(const json_t *text, const char *const *words) {
    for (int k = 0; json_is_string(text) && words[k]; k++)
        if (strcmp(json_string_value(text), words[k]) == 0)
            return k;
    return -1;
}

static int set_keys(json_t *object, const tq_geometry *g, const tq_geometry_key *keys) {
    int failed = 0;
    for (const tq_geometry_key *key = keys; key->section; key++) {
        const void *field = (const char *)g + key->offset;
        json_t *value = key->kind == TQ_KEY_WORD    ? json_string(key->words[*(const int *)field])
                        : key->kind == TQ_KEY_COUNT ? json_integer(*(const int64_t *)field)
                                                    : tq_json_real(*(const double *)field);
        failed |= json_object_set_new(object, key->name, value);
    }
    return failed;
}

json_t *tq_json_geometry(const tq_geometry *g, bool with_angles) {
    json_t *object = json_object();
    int failed = set_keys(object, g, tq_geometry_keys);
    if (tq_is_volume(g))
        failed |= set_keys(object, g, tq_cone_keys);
    if (g->helix.lean != 0)
        failed |= json_object_set_new(object, "lean", json_real(g->helix.lean));
    if (g->helix.is_posed)
        failed |= json_object_set_new(object, "poses", tq_json_text(g->pose_list));
    if (with_angles)
        failed |= json_object_set_new(object, "angles", tq_json_reals(g->angle, g->views));
    if (failed)
        json_decref(object);
    return failed ? NULL : object;
}

bool tq_geometry_of_json(tq_call *call, const json_t *object, tq_geometry *g) {
    bool valid = true;
    for (const tq_geometry_key *key = tq_geometry_keys; key->section; key++) {
        void *field = (char *)g + key->offset;
        const json_t *value = json_object_get(object, key->name);
        if (key->kind == TQ_KEY_WORD)
            valid &= (*(int *)field = tq_json_choice(value, key->words)) >= 0;
        else if (key->kind == TQ_KEY_COUNT)
            valid &= (*(int64_t *)field = json_integer_value(value)) > 0;
        else
            *(double *)field = json_is_number(value) ? json_number_value(value) : NAN;
    }
    const json_t *angles = json_object_get(object, "angles");
    valid = valid && g->beam <= TQ_FAN && (int64_t)json_array_size(angles) == g->views &&
            g->views <= TQ_MOST_VIEWS && tq_product(g->views, g->detectors) <= TQ_MOST_RAYS &&
            g->spacing > 0 && fabs(g->center) <= (double)g->detectors;
    g->angle = valid ? calloc((size_t)g->views, sizeof *g->angle) : NULL;
    if (valid && !g->angle)
        tq_fail(call, TQ_ERR_MEMORY, "out of memory");
    for (int64_t v = 0; g->angle && v < g->views; v++) {
        g->angle[v] = json_number_value(json_array_get(angles, (size_t)v));
        valid &= fabs(g->angle[v]) < 1e21;
    }
    return valid && g->angle;
}

int64_t tq_json_integer_at(const json_t *object, const char *key) {
    return json_integer_value(json_object_get(object, key));
}

double tq_json_real_at(const json_t *object, const char *key) {
    return json_number_value(json_object_get(object, key));
}
