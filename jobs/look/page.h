/* A first look at a scan, as one web page that needs no other file and runs no script. */
#ifndef TQ_JOBS_LOOK_PAGE_H
#define TQ_JOBS_LOOK_PAGE_H

#include "jobs/look/first_look.h"

/* The scan and its geometry, which may be NULL, are those that the look was opened with. */
tq_status tq_write_page(tq_look *look, const tq_data *scan, const tq_geometry *described,
                        const char *path);

#endif
