/* Tries each kernel of a GPU against the CPU, before any job depends on it. */
#ifndef TQ_JOBS_CONTEXT_DEVICE_CHECK_H
#define TQ_JOBS_CONTEXT_DEVICE_CHECK_H

#include "runtime/accelerator.h"

/* Fails with TQ_ERR_DEVICE, and names the kernel, if one disagrees. */
tq_status tq_check_device(tq_accelerator *accelerator);

#endif
