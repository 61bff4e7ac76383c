/* A volume's scan as an operator. Its vectors lie in stores, and its weights are 0 or 1 unless the
 * rule is TQ_RESIDUAL. It takes every rule but TQ_RELAX. */
#ifndef TQ_SOLVERS_VOLUME_VOLUME_OPERATOR_H
#define TQ_SOLVERS_VOLUME_VOLUME_OPERATOR_H

#include "matgen/upright.h"
#include "solvers/operator/operator.h"
#include "solvers/volume/exchange.h"

typedef struct tq_volume_config {
    tq_grid grid;
    tq_range rows; /* of the detector; the rays are [view][row][column] */
    int64_t subsets;
    tq_exchange *exchange; /* through which ranks share each pass; may be NULL */
} tq_volume_config;

/* It holds no phase and little memory between its passes. On failure too, close it. */
tq_status tq_volume_operator_open(tq_runtime *runtime, const tq_volume_config *config,
                                  tq_operator *a);

#endif
