#include "solvers/vectors/vector.h"

#include "solvers/vectors/stored_vector.h"

#include <string.h>

tq_vector tq_new_vector(tq_vector_storage *s, int64_t count) {
    if (!s->uses_stores)
        return tq_vector_at(s, tq_storage_alloc(s, count, sizeof(double)), count);
    for (tq_float_store *store = s->store; store < s->store + TQ_COUNT(s->store); store++)
        if (!store->call) {
            tq_floats_open(s->call, count, s->in_memory, store);
            s->in_memory -= store->memory ? 4 * count : 0;
            return tq_vector_in(store);
        }
    tq_fail(s->call, TQ_ERR_INTERNAL, "a method has too many vectors");
    return (tq_vector){0};
}

void tq_free_vector(tq_vector_storage *s, tq_vector v) {
    if (v.store)
        tq_floats_close((tq_float_store *)v.store);
    else
        tq_storage_free(s, v.values);
}

void tq_vector_put(tq_vector v, const double *values) {
    if (v.store)
        tq_stored_put(v, values);
    else if (v.storage->device)
        tq_accelerator_move(v.storage->device, true, (void *)values, v.values, 8 * v.count);
    else if (values != v.values)
        memcpy(v.values, values, 8 * (size_t)v.count);
}

void tq_vector_get(tq_vector v, double *values) {
    if (v.store)
        tq_stored_get(v, values);
    else if (v.storage->device)
        tq_accelerator_move(v.storage->device, false, values, v.values, 8 * v.count);
    else if (values != v.values)
        memcpy(values, v.values, 8 * (size_t)v.count);
}

void tq_copy_floats(tq_vector from, tq_vector to) {
    float values[1 << 16];
    for (int64_t first = 0; first < from.count; first += TQ_COUNT(values)) {
        int64_t count = tq_min(TQ_COUNT(values), from.count - first);
        if (tq_read_floats(tq_subvector(from, first, count), values) ||
            tq_write_floats(tq_subvector(to, first, count), values))
            return;
    }
}

void tq_apply(tq_update u) {
    bool gives_slopes = u.formula == TQ_DIFFERENCES || u.formula == TQ_UNIT_PAIRS;
    int64_t count = gives_slopes ? u.y.count / u.lattice->axes : u.y.count;
    if (u.y.store) {
        tq_stored_apply(&u, count);
    } else if (count > 0) {
        tq_map map = {u.formula,  count,   u.y.values,    u.a.values,
                      u.b.values, u.alpha, .beta = u.beta};
        map.edges = u.lattice ? u.lattice->edges : NULL;
        map.side = u.lattice ? u.lattice->side : 0;
        u.y.storage->backend->map(&map, u.y.storage->work);
    }
}

double tq_norm(tq_vector v) {
    if (v.store)
        return sqrt(tq_stored_inner(v, v));
    return v.count ? v.storage->backend->norm(v.values, v.count, v.storage->work) : 0;
}

double tq_sum(tq_vector v) {
    return v.store ? tq_stored_sum(v) : v.storage->backend->sum(v.values, v.count, v.storage->work);
}

double tq_inner(tq_vector a, tq_vector b) {
    return a.store ? tq_stored_inner(a, b) : tq_dot(a.values, b.values, a.count);
}
