/* Every rank holds a volume's vectors whole, and computes a share of each product. The shares pass
 * through a file that all ranks see. NULL stands for the exchange of a single process. */
#ifndef TQ_SOLVERS_VOLUME_EXCHANGE_H
#define TQ_SOLVERS_VOLUME_EXCHANGE_H

#include "solvers/vectors/vector.h"

typedef struct tq_exchange {
    tq_float_store file;
} tq_exchange;

/* For all ranks together, and vectors of up to `count` values. On failure too, close its store,
 * and have the leader remove the file. */
tq_status tq_exchange_open(tq_call *call, const char *path, int64_t count, tq_exchange *exchange);

/* This rank's share of some pieces: one run of them, or every so many. */
tq_range tq_own_share(const tq_exchange *exchange, tq_range pieces, bool in_one_run);

/* Fills in the other ranks' shares. Piece k is the `length` values from k length on. */
tq_status tq_gather_shares(const tq_exchange *exchange, tq_vector v, int64_t length,
                           tq_range pieces, bool in_one_run);

#endif
