/* The symmetries of a square, their subgroups, and the real irreducible representations of those.
 *
 * Element g mirrors x if g >= 4, and then turns by g % 4 quarters anticlockwise. A subgroup is a
 * mask with bit g set for each element. */
#ifndef TQ_MATGEN_GROUP_H
#define TQ_MATGEN_GROUP_H

#include "base/call.h"

enum { TQ_ELEMENTS = 8, TQ_TRIVIAL_GROUP = 1, TQ_FULL_GROUP = 255, TQ_MOST_IRREPS = 5 };

static inline bool tq_group_has(unsigned group, int g) {
    return group >> g & 1U;
}

static inline int tq_group_order(unsigned group) {
    return __builtin_popcount(group);
}

/* g after h. */
int tq_group_compose(int g, int h);

bool tq_is_group(unsigned mask);
const char *tq_group_name(unsigned group);

/* Moves the point (x, y). */
void tq_group_move(int g, int64_t point[2]);

/* Where element g takes a pixel of a size x size image. */
int64_t tq_pixel_image(int g, int64_t size, int64_t pixel);

typedef struct tq_irrep {
    char name[4];
    int dimension;
    int parts; /* right-hand sides that one slice gives its block */
    double rho[TQ_ELEMENTS][2][2];
} tq_irrep;

/* Returns their number. The trivial one is first and a two-dimensional one is last. */
int tq_group_irreps(unsigned group, tq_irrep irrep[TQ_MOST_IRREPS]);

/* An orthonormal basis of the vectors that rho(h) fixes for every h of a subgroup. */
typedef struct tq_fixed_vectors {
    int count;
    double v[2][2];
} tq_fixed_vectors;

tq_fixed_vectors tq_irrep_fixed(const tq_irrep *irrep, unsigned stabiliser);

/* How many times fewer flops a factorisation takes with this group than without. */
double tq_group_gain(unsigned group);

#endif
