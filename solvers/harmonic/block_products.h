/* One sweep over a harmonic factor: c = G b in every block, for a batch of spectra. */
#ifndef TQ_SOLVERS_HARMONIC_BLOCK_PRODUCTS_H
#define TQ_SOLVERS_HARMONIC_BLOCK_PRODUCTS_H

#include "solvers/harmonic/spectrum.h"

enum { TQ_MOST_PRODUCT_TILES = 256, TQ_LARGEST_BATCH = 256 };

typedef struct tq_block_products {
    tq_runtime *runtime;
    const tq_harmonic *factor;
    const tq_spectrum_layout *layout;
    int64_t batch, group; /* the slices of a sweep, and those of one product */

    int64_t tiles, data_used, results_used; /* the two pools below are used in turn */
    tq_tile data[TQ_MOST_PRODUCT_TILES], results[TQ_MOST_PRODUCT_TILES];
    float *spectra;
    double *misfits; /* [sampled block][slice] */
} tq_block_products;

/* The slices that make a product efficient. */
int64_t tq_best_group(const tq_runtime *runtime, const tq_harmonic *factor);

tq_needs tq_block_products_needs(const tq_runtime *runtime, const tq_harmonic *factor,
                                 int64_t batch);

/* Inside a phase. It must stay until that ends, and then be closed, on failure too. */
tq_status tq_block_products_open(tq_runtime *runtime, const tq_harmonic *factor,
                                 const tq_spectrum_layout *layout, int64_t batch,
                                 tq_block_products *products);
void tq_block_products_close(tq_block_products *products);

/* Replaces the data by the coefficients. Estimates each slice's sum of |b - A c|^2 over all
 * frequencies. */
void tq_apply_blocks(tq_block_products *products, float *spectra, int64_t count, double *misfit);

#endif
