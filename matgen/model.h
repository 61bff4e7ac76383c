/* The system matrix in the basis where symmetry splits it into independent blocks.
 *
 * An orbit with representative p and stabiliser H gives each representation rho one basis vector
 * for each v that rho(H) fixes. Part k of it has sqrt(d / |orbit|) (rho(g) v)[k] at g p. With these
 * vectors for rays (U) and pixels (W), the block is U'AW, the same for every part. Columns follow
 * the pixel orbits by radius, which makes each block a staircase. docs/direct-method.md has the
 * story. */
#ifndef TQ_MATGEN_MODEL_H
#define TQ_MATGEN_MODEL_H

#include "matgen/symmetry.h"

/* A row of a block has an id: 2 * ray + (which v) for a ray, and ~(2 * item + k) for a penalty row,
 * whose item is 2 * pixel + direction (right or down; 0 for the identity). */
static inline bool tq_is_penalty_row(int32_t id) {
    return id < 0;
}

typedef struct tq_model_block {
    tq_irrep irrep;
    int64_t cols;
    int32_t *first_column;                              /* of each pixel orbit, and the end */
    tq_fixed_vectors fixed[TQ_FULL_GROUP + 1];          /* by stabiliser */
    double moved[TQ_FULL_GROUP + 1][TQ_ELEMENTS][2][2]; /* rho(g) v / sqrt(|orbit|), for each v */
} tq_model_block;

typedef struct tq_model {
    const tq_geometry *geometry;
    tq_symmetry symmetry;
    int64_t orbits;
    int32_t *representative; /* of each pixel orbit */
    uint8_t *stabiliser;
    int32_t *place; /* of each pixel: 8 * orbit + the g that takes the representative here, or -1 */
    int blocks;
    tq_model_block block[TQ_MOST_IRREPS];
} tq_model;

/* The geometry must outlive the model. Without `staircase` there are no blocks, and neighbouring
 * orbits have close numbers. */
tq_status tq_model_create(tq_call *call, const tq_geometry *geometry, unsigned allowed,
                          bool staircase, tq_model **model);
void tq_model_free(tq_call *call, tq_model *model);

/* The pixels and weights of a penalty item, if it exists and stands for its orbit; their number. */
int tq_penalty_item(const tq_model *model, tq_penalty penalty, int64_t item, int32_t pixel[2],
                    double weight[2]);

/* A bound on the entries of a row. Tracing needs as much room again for tq_most_weights(). */
int64_t tq_model_row_bound(const tq_model *model, int block, int32_t id);

/* Fills a row of a block and returns its length. Columns may repeat. Penalty rows are times mu. */
int64_t tq_model_row(const tq_model *model, int block, int32_t id, tq_penalty penalty, double mu,
                     int32_t *column, double *value);

/* One basis vector, as a weighted sum of up to eight rays or pixels. */
typedef struct tq_terms {
    int count;
    int32_t index[TQ_ELEMENTS];
    double weight[TQ_ELEMENTS];
} tq_terms;

void tq_model_ray_terms(const tq_model *model, int block, int part, int32_t id, tq_terms *terms);
void tq_model_pixel_terms(const tq_model *model, int block, int part, int64_t column,
                          tq_terms *terms);

#endif
