/* The manifest says what a factor is and how its files are laid out. An unfinished factor has the
 * same record under another name. docs/factor-format.md specifies both. */
#ifndef TQ_JOBS_STORE_MANIFEST_H
#define TQ_JOBS_STORE_MANIFEST_H

#include "jobs/store/factor_kind.h"

#define TQ_MANIFEST "manifest.json"
#define TQ_PROGRESS "progress.json"

/* Sets *manifest to NULL, without failing, if there is no such file. */
tq_status tq_manifest_read(tq_call *call, const char *directory, const char *name,
                           json_t **manifest);

/* Replaces the file in one step, durably. */
tq_status tq_manifest_write(const tq_problem *problem, const char *name);

uint64_t tq_manifest_id(const json_t *manifest);

/* Whether it is for this problem and these options, angles within their tolerance. */
bool tq_manifest_matches(const json_t *manifest, const tq_problem *problem);

/* A hash of all that a match compares exactly. */
uint64_t tq_problem_key(const tq_problem *problem);

/* Sets the problem's kind and options, and its geometry or the shape of its matrix. */
tq_status tq_manifest_problem(const json_t *manifest, tq_problem *problem);

/* Sets the factor's id, layout and tiles, but does not open its files. */
tq_status tq_manifest_layout(const json_t *manifest, tq_problem *problem);

#endif
