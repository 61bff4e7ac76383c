/* Takes over the option structs that callers pass, checks them, and fills in their defaults. */
#ifndef TQ_JOBS_CONTEXT_OPTIONS_H
#define TQ_JOBS_CONTEXT_OPTIONS_H

#include "base/call.h"

#define TQ_MOST_TILT 30.0 /* degrees */

/* The default of the pixel model with a geometry. Measured scans need it: see docs/methods.md. */
#define TQ_DEFAULT_LAMBDA 0.03

/* Indexed by the public enums; each list ends with NULL. */
extern const char *const tq_precision_names[],
    *const tq_penalty_names[], *const tq_form_names[], *const tq_symmetry_names[];

/* Fails with TQ_ERR_USAGE and this message unless the condition holds. */
tq_status tq_expect(tq_call *call, bool condition, const char *message);

/* Copies a caller's option struct, which may be NULL or of another release, into ours. */
tq_status tq_take_options(tq_call *call, const void *theirs, void *ours, size_t size);

tq_status tq_take_scan_options(tq_call *call, const tq_scan_options *theirs, tq_scan_options *ours);
tq_status tq_take_solve_options(tq_call *call, const tq_solve_options *theirs,
                                tq_solve_options *ours);
tq_status tq_take_iteration_options(tq_call *call, const tq_iteration_options *theirs,
                                    tq_iteration_options *ours);

/* The first leaves open what the caller did. The second gives the pixel model's defaults. */
tq_status tq_take_factor_request(tq_call *call, const tq_factor_options *theirs,
                                 tq_factor_options *ours);
tq_status tq_take_factor_options(tq_call *call, const tq_factor_options *theirs, bool scanner,
                                 tq_factor_options *ours);

#endif
