/* The methods of reconstruction, and which options each takes. */
#ifndef TQ_JOBS_METHODS_METHOD_TABLE_H
#define TQ_JOBS_METHODS_METHOD_TABLE_H

#include "jobs/methods/method.h"

/* NULL past the last. That of TQ_METHOD_AUTO takes every option that leads to a method. */
const tq_method_entry *tq_method_entry_of(tq_method method);

/* The TQ_TAKES_ bits of the options that the job was given. */
unsigned tq_options_given(const tq_recon_job *job, bool with_matrix);

/* Refuses the options that the job's method would ignore. */
tq_status tq_check_method(const tq_recon_job *job, bool with_matrix);

#endif
