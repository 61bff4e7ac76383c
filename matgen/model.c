#include "matgen/model.h"

#include "matgen/projector.h"

#include <math.h>
#include <stdlib.h>

/* ---- Pixel orbits -------------------------------------------------------------------------- */

static int by_radius(const void *left, const void *right, void *image_size) {
    int64_t n = *(const int64_t *)image_size, key[2];
    const int32_t pixel[] = {*(const int32_t *)left, *(const int32_t *)right};
    for (int k = 0; k < 2; k++) {
        int64_t y = 2 * (pixel[k] / n) + 1 - n, x = 2 * (pixel[k] % n) + 1 - n;
        key[k] = (x * x + y * y) * n * n + pixel[k];
    }
    return (key[0] > key[1]) - (key[0] < key[1]);
}

/* Along a Z-shaped curve, which keeps the pixels of a ray in few pages and cache sets. */
static int by_place(const void *left, const void *right, void *image_size) {
    int64_t n = *(const int64_t *)image_size, a = *(const int32_t *)left,
            b = *(const int32_t *)right;
    int64_t rows = (a / n) ^ (b / n), cols = (a % n) ^ (b % n);
    bool by_column = rows < cols && rows < (rows ^ cols);
    return (int)(by_column ? a % n - b % n : a / n - b / n);
}

static bool is_representative(const tq_model *model, int64_t pixel) {
    int64_t n = model->geometry->size;
    for (int g = 1; g < TQ_ELEMENTS; g++)
        if (tq_group_has(model->symmetry.group, g) && tq_pixel_image(g, n, pixel) < pixel)
            return false;
    return tq_in_support(model->geometry, pixel / n, pixel % n);
}

static tq_status find_orbits(tq_call *call, tq_model *model, bool staircase) {
    int64_t n = model->geometry->size, most = n * n / tq_group_order(model->symmetry.group) + 2 * n;
    model->representative = tq_alloc(call, most, sizeof *model->representative);
    model->stabiliser = tq_alloc(call, most, sizeof *model->stabiliser);
    model->place = tq_alloc(call, n * n, sizeof *model->place);
    if (call->status)
        return call->status;
    for (int32_t pixel = 0; pixel < n * n; pixel++) {
        model->place[pixel] = -1;
        if (is_representative(model, pixel))
            model->representative[model->orbits++] = pixel;
    }
    qsort_r(model->representative, (size_t)model->orbits, sizeof(int32_t),
            staircase ? by_radius : by_place, &n);
    for (int32_t orbit = 0; orbit < model->orbits; orbit++)
        for (int g = 0; g < TQ_ELEMENTS; g++) {
            int64_t image = tq_pixel_image(g, n, model->representative[orbit]);
            if (!tq_group_has(model->symmetry.group, g))
                continue;
            model->place[image] = TQ_ELEMENTS * orbit + g;
            model->stabiliser[orbit] |= (uint8_t)((image == model->representative[orbit]) << g);
        }
    return TQ_OK;
}

static double orbit_size(const tq_model *model, unsigned stabiliser) {
    return (double)tq_group_order(model->symmetry.group) / tq_group_order(stabiliser);
}

static void tabulate(const tq_model *model, tq_model_block *block, unsigned stabiliser) {
    tq_fixed_vectors fixed = block->fixed[stabiliser] = tq_irrep_fixed(&block->irrep, stabiliser);
    double scale = 1 / sqrt(orbit_size(model, stabiliser));
    for (int g = 0; g < TQ_ELEMENTS; g++)
        for (int v = 0; v < fixed.count; v++)
            for (int k = 0; k < 2; k++) {
                const double *rho = block->irrep.rho[g][k];
                block->moved[stabiliser][g][v][k] =
                    scale * (rho[0] * fixed.v[v][0] + rho[1] * fixed.v[v][1]);
            }
}

static void make_block(tq_call *call, const tq_model *model, tq_model_block *block) {
    for (unsigned h = 1; h <= TQ_FULL_GROUP; h++)
        if ((h & ~model->symmetry.group) == 0 && tq_is_group(h))
            tabulate(model, block, h);
    block->first_column = tq_alloc(call, model->orbits + 1, sizeof *block->first_column);
    for (int64_t orbit = 0; block->first_column && orbit < model->orbits; orbit++) {
        block->cols += block->fixed[model->stabiliser[orbit]].count;
        block->first_column[orbit + 1] = (int32_t)block->cols;
    }
}

tq_status tq_model_create(tq_call *call, const tq_geometry *geometry, unsigned allowed,
                          bool staircase, tq_model **result) {
    tq_model *model = *result = tq_alloc(call, 1, sizeof *model);
    if (!model)
        return call->status;
    model->geometry = geometry;
    if (tq_symmetry_find(call, geometry, allowed, &model->symmetry))
        return call->status;
    if (geometry->size < 4) /* some representations would have no pixels at all */
        model->symmetry.group = TQ_TRIVIAL_GROUP;
    if (find_orbits(call, model, staircase) || !staircase)
        return call->status;
    tq_irrep irrep[TQ_MOST_IRREPS];
    model->blocks = tq_group_irreps(model->symmetry.group, irrep);
    for (int b = 0; b < model->blocks; b++) {
        model->block[b].irrep = irrep[b];
        make_block(call, model, &model->block[b]);
    }
    return call->status;
}

void tq_model_free(tq_call *call, tq_model *model) {
    if (!model)
        return;
    for (int b = 0; b < model->blocks; b++)
        tq_free(call, model->block[b].first_column);
    tq_free(call, model->representative);
    tq_free(call, model->stabiliser);
    tq_free(call, model->place);
    tq_symmetry_free(call, &model->symmetry);
    tq_free(call, model);
}

/* ---- Rows ---------------------------------------------------------------------------------- */

/* The group permutes the rows of L up to sign, so L'L splits like A'A. An item stands for its
 * orbit if none of its images has a lower number. */
int tq_penalty_item(const tq_model *model, tq_penalty penalty, int64_t item, int32_t pixel[2],
                    double weight[2]) {
    int64_t n = model->geometry->size, p = item / 2;
    bool down = item % 2, gradient = penalty == TQ_PENALTY_GRADIENT;
    int64_t q = p + (gradient ? (down ? n : 1) : 0);
    if ((down && !gradient) || q >= n * n || (!down && q / n != p / n) || model->place[p] < 0 ||
        model->place[q] < 0)
        return 0;
    unsigned stabiliser = 0;
    for (int g = 0; g < TQ_ELEMENTS; g++) {
        int64_t gp = tq_pixel_image(g, n, p), gq = tq_pixel_image(g, n, q);
        int64_t image = 2 * tq_min(gp, gq) + (llabs(gp - gq) > 1);
        if (tq_group_has(model->symmetry.group, g) && image < item)
            return 0;
        stabiliser |= (unsigned)(tq_group_has(model->symmetry.group, g) && image == item) << g;
    }
    pixel[0] = (int32_t)p;
    pixel[1] = (int32_t)q;
    weight[0] = sqrt(orbit_size(model, stabiliser));
    weight[1] = -weight[0];
    return gradient ? 2 : 1;
}

/* A weight w at pixel g p adds w u'(rho(g) v) / sqrt(|orbit of p|) to the column of (p, v). */
static int64_t fold(const tq_model *model, const tq_model_block *block, const double u[2],
                    int64_t weights, const int32_t *pixel, const double *weight, int32_t *column,
                    double *value) {
    int64_t count = 0;
    for (int64_t k = 0; k < weights; k++) {
        uint32_t place = (uint32_t)model->place[pixel[k]], orbit = place / TQ_ELEMENTS;
        const double(*moved)[2] = block->moved[model->stabiliser[orbit]][place % TQ_ELEMENTS];
        int32_t first = block->first_column[orbit], end = block->first_column[orbit + 1];
        for (int32_t c = first; c < end; c++) {
            double factor = u[0] * moved[c - first][0] + u[1] * moved[c - first][1];
            column[count] = c;
            value[count] = factor * weight[k];
            count += factor != 0;
        }
    }
    return count;
}

static const double *row_vector(const tq_model *model, int block, int32_t id) {
    return model->block[block].fixed[tq_ray_stabiliser(&model->symmetry, id / 2)].v[id % 2];
}

int64_t tq_model_row_bound(const tq_model *model, int block, int32_t id) {
    if (tq_is_penalty_row(id))
        return 3; /* one more than it keeps: fold() writes before it decides */
    const double *u = row_vector(model, block, id);
    return tq_most_weights(model->geometry) * ((u[0] != 0) + (u[1] != 0)) + 1;
}

int64_t tq_model_row(const tq_model *model, int block, int32_t id, tq_penalty penalty, double mu,
                     int32_t *column, double *value) {
    int64_t room = tq_model_row_bound(model, block, id), weights;
    int32_t *pixel = column + room;
    double *weight = value + room, u[2] = {0};
    if (tq_is_penalty_row(id)) {
        weights = tq_penalty_item(model, penalty, ~id / 2, pixel, weight);
        u[~id % 2] = mu;
    } else {
        int64_t ray = id / 2;
        double members = model->symmetry.view[ray / model->symmetry.detectors].members;
        double scale = sqrt(members * orbit_size(model, tq_ray_stabiliser(&model->symmetry, ray)));
        weights = tq_trace_ray(model->geometry, ray, pixel, weight);
        for (int k = 0; k < 2; k++)
            u[k] = scale * row_vector(model, block, id)[k];
    }
    return fold(model, &model->block[block], u, weights, pixel, weight, column, value);
}

/* ---- Basis vectors ------------------------------------------------------------------------- */

/* Going over the whole group visits each member of the orbit |H| times. */
static void add_term(const tq_model_block *block, unsigned stabiliser, int g, int v, int part,
                     int64_t index, tq_terms *terms) {
    double weight = block->moved[stabiliser][g][v][part];
    terms->index[terms->count] = (int32_t)index;
    terms->weight[terms->count] =
        weight * (block->irrep.dimension == 2 ? M_SQRT2 : 1) / tq_group_order(stabiliser);
    terms->count += weight != 0;
}

void tq_model_ray_terms(const tq_model *model, int block, int part, int32_t id, tq_terms *terms) {
    terms->count = 0;
    if (tq_is_penalty_row(id))
        return;
    unsigned stabiliser = tq_ray_stabiliser(&model->symmetry, id / 2);
    for (int g = 0; g < TQ_ELEMENTS; g++)
        if (tq_group_has(model->symmetry.group, g))
            add_term(&model->block[block], stabiliser, g, id % 2, part,
                     tq_ray_image(&model->symmetry, g, id / 2), terms);
}

void tq_model_pixel_terms(const tq_model *model, int block, int part, int64_t column,
                          tq_terms *terms) {
    const int32_t *first = model->block[block].first_column;
    int64_t orbit = 0;
    for (int64_t end = model->orbits; end - orbit > 1;) {
        int64_t middle = (orbit + end) / 2;
        *(first[middle] <= column ? &orbit : &end) = middle;
    }
    terms->count = 0;
    for (int g = 0; g < TQ_ELEMENTS; g++)
        if (tq_group_has(model->symmetry.group, g))
            add_term(&model->block[block], model->stabiliser[orbit], g,
                     (int)(column - first[orbit]), part,
                     tq_pixel_image(g, model->geometry->size, model->representative[orbit]), terms);
}
