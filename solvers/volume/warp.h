/* Between a real detector and an upright one that does not coincide with it. */
#ifndef TQ_SOLVERS_VOLUME_WARP_H
#define TQ_SOLVERS_VOLUME_WARP_H

#include "base/matrix.h"
#include "matgen/upright.h"

/* A part of an upright detector, as [column][height]. It is zero elsewhere. */
typedef struct tq_lines {
    float *values;
    tq_region part; /* its columns count from the detector's first, and its rows start the lines */
    int64_t height;
} tq_lines;

/* Whether a row of the real detector may meet that part. */
bool tq_row_meets(const tq_upright_view *view, int64_t row, int64_t width, const tq_lines *lines);

/* Adds the lines, interpolated linearly, to a row of the real detector; and the transpose. */
void tq_warp_to_row(const tq_upright_view *view, const tq_lines *lines, int64_t row, int64_t width,
                    float *values);
void tq_warp_from_row(const tq_upright_view *view, const tq_lines *lines, int64_t row,
                      int64_t width, const float *values);

/* A row of the upright detector from a whole real view, by cubic interpolation. Beyond the view's
 * edges, the nearest value goes on. */
void tq_sample_upright_row(const tq_upright_view *view, const float *real, int64_t width,
                           int64_t height, int64_t row, float *values);

#endif
