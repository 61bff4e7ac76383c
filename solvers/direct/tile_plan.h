/* Decides the row order, the form and the tile size of a system, and what factoring it takes. */
#ifndef TQ_SOLVERS_DIRECT_TILE_PLAN_H
#define TQ_SOLVERS_DIRECT_TILE_PLAN_H

#include "solvers/system/system.h"

/* Sets system->gram and each block's order and layout. A tile of 0 is chosen here. Fails if the
 * pattern alone shows rank loss. */
tq_status tq_plan_system(tq_runtime *runtime, tq_system *system, tq_form form, int64_t tile);

/* Places each block's records in its store. */
tq_status tq_place_tiles(tq_call *call, tq_system *system);

/* What factoring asks of the budget. */
tq_needs tq_factor_needs(const tq_system *system);

/* The sum over the blocks; solve_flops is for one of the user's right-hand sides.
 * Sparse products are not counted. */
tq_cost tq_system_cost(const tq_system *system);

/* A flop of sparse assembly takes about as long as this many in GEMM. */
#define TQ_ASSEMBLY_SLOWNESS 30.0

/* The flops of assembling a block's Gram matrix. */
double tq_assembly_flops(const tq_system *system, int block);

/* How much longer a flop takes in tiles of this size than in one large GEMM. */
double tq_tile_overhead(int64_t tile);

/* The flops that cost as much at GEMM's rate as factoring with this layout. */
double tq_effective_flops(const tq_layout *layout);

/* Whether this much regularisation lets the Gram form keep half of the digits. */
bool tq_gram_is_safe(double lambda, tq_type type);

#endif
