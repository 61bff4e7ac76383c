/* Vectors and matrices of three dimensions. */
#ifndef TQ_BASE_MATH_SPACE_H
#define TQ_BASE_MATH_SPACE_H

#include <math.h>

static inline double tq_dot3(const double a[3], const double b[3]) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static inline double tq_length(const double a[3]) {
    return sqrt(tq_dot3(a, a));
}

static inline void tq_cross(const double a[3], const double b[3], double product[3]) {
    for (int k = 0; k < 3; k++)
        product[k] = a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3];
}

typedef struct tq_matrix3 {
    double row[3][3];
} tq_matrix3;

static inline tq_matrix3 tq_of_columns(const double a[3], const double b[3], const double c[3]) {
    return (tq_matrix3){{{a[0], b[0], c[0]}, {a[1], b[1], c[1]}, {a[2], b[2], c[2]}}};
}

static inline tq_matrix3 tq_times(tq_matrix3 a, tq_matrix3 b) {
    tq_matrix3 product = {0};
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            for (int k = 0; k < 3; k++)
                product.row[i][j] += a.row[i][k] * b.row[k][j];
    return product;
}

/* By Cramer's rule. */
static inline tq_matrix3 tq_inverse(tq_matrix3 a) {
    double column[3][3];
    for (int k = 0; k < 3; k++)
        tq_cross(a.row[(k + 1) % 3], a.row[(k + 2) % 3], column[k]);
    double determinant = tq_dot3(a.row[0], column[0]);
    for (int k = 0; k < 9; k++)
        column[k / 3][k % 3] /= determinant;
    return tq_of_columns(column[0], column[1], column[2]);
}

/* A point of a plane, after a projective map. It has no image unless its depth is positive. */
typedef struct tq_mapped {
    double x, y, depth;
} tq_mapped;

static inline tq_mapped tq_map_point(const tq_matrix3 *map, double x, double y) {
    const double point[] = {x, y, 1};
    double depth = tq_dot3(map->row[2], point), scale = 1 / depth;
    return (tq_mapped){tq_dot3(map->row[0], point) * scale, tq_dot3(map->row[1], point) * scale,
                       depth};
}

#endif
