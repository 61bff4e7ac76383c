/* A vector, its parts, and the updates that vector.h applies to it. */
#ifndef TQ_SOLVERS_VECTORS_VECTOR_TYPES_H
#define TQ_SOLVERS_VECTORS_VECTOR_TYPES_H

#include "solvers/vectors/vector_storage.h"

/* It does not own its values. All zeros stands for no vector. */
typedef struct tq_vector {
    int64_t count;
    const tq_vector_storage *storage; /* of doubles, which start at `values` */
    double *values;
    const tq_float_store *store; /* or of floats, which start at `first` */
    int64_t first;
} tq_vector;

static inline tq_vector tq_vector_at(const tq_vector_storage *storage, const double *values,
                                     int64_t count) {
    return (tq_vector){values ? count : 0, storage, .values = (double *)values};
}

static inline tq_vector tq_vector_in(const tq_float_store *store) {
    return (tq_vector){store->count, .store = store};
}

static inline tq_vector tq_subvector(tq_vector v, int64_t first, int64_t count) {
    v.values = v.values ? v.values + first : NULL;
    v.first += first;
    v.count = count;
    return v;
}

/* Part number k, of parts that all have this length. */
static inline tq_vector tq_nth(tq_vector v, int64_t k, int64_t count) {
    return tq_subvector(v, k * count, count);
}

/* For a vector in a store. Any thread may call them. */
static inline tq_status tq_read_floats(tq_vector v, float *values) {
    return tq_floats_read(v.store, v.first, v.count, values);
}

static inline tq_status tq_write_floats(tq_vector v, const float *values) {
    return tq_floats_write(v.store, v.first, v.count, values);
}

/* Which elements of an image or a volume are neighbours. */
typedef struct tq_lattice {
    const uint8_t *edges; /* of each pixel of a slice, in the vectors' storage; see elements.h */
    int64_t side;
    int axes; /* 2, or 3 for a volume: L gives this many differences for each element */
} tq_lattice;

/* One of the formulas of tasks/elements.h, with the operands that it needs. */
typedef struct tq_update {
    tq_formula formula;
    tq_vector y, a, b;
    double alpha, beta;
    const tq_lattice *lattice;
} tq_update;

#endif
