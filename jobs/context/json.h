/* Our values as JSON, and back. A constructor returns NULL when memory runs out. */
#ifndef TQ_JOBS_CONTEXT_JSON_H
#define TQ_JOBS_CONTEXT_JSON_H

#include "matgen/geometry.h"

#include <jansson.h>

/* Bytes that are not UTF-8, as file names can be, are taken as Latin-1. */
json_t *tq_json_text(const char *text);

/* null unless finite. */
json_t *tq_json_real(double value);

json_t *tq_json_reals(const double *values, int64_t count);
json_t *tq_json_integers(const int64_t *values, int64_t count);
json_t *tq_json_shape(int axes, const int64_t shape[3]);

/* Sixteen hexadecimal digits: JSON's numbers cannot hold 64 bits. */
json_t *tq_json_hash(uint64_t hash);
uint64_t tq_hash_of_json(const json_t *text);

json_t *tq_json_geometry(const tq_geometry *geometry, bool with_angles);

/* False if the object is not one that tq_json_geometry() made with angles. */
bool tq_geometry_of_json(tq_call *call, const json_t *object, tq_geometry *geometry);

/* The index of a JSON string in a NULL-terminated list, or -1. */
int tq_json_choice(const json_t *text, const char *const *words);

/* An object's member; 0 if it is absent or of another type. */
int64_t tq_json_integer_at(const json_t *object, const char *key);
double tq_json_real_at(const json_t *object, const char *key);

#endif
