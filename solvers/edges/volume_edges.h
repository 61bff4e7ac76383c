/* The iteration of edge_step.h for a volume whose rays cross its slices. */
#ifndef TQ_SOLVERS_EDGES_VOLUME_EDGES_H
#define TQ_SOLVERS_EDGES_VOLUME_EDGES_H

#include "solvers/edges/edge_step.h"
#include "solvers/iterative/iterative.h"

/* The method's model. */
typedef struct tq_volume_edges {
    tq_edge_weights weights; /* as for slices; the method converts them to the geometry's units */
    tq_edge_model model;     /* which the method opens; close it */
} tq_volume_edges;

/* Bad rays are NaN in b. It takes no start. */
extern const tq_iterative_method tq_edges_on_volume;

#endif
