#include "jobs/store/pixel_manifest.h"

#include "solvers/direct/tile_plan.h"

/* Makes the system afresh, without a plan, from the geometry or the matrix. */
static tq_status reset_system(tq_problem *p, unsigned allowed_group) {
    tq_call *call = &p->context->call;
    const tq_user_matrix *m = &p->matrix;
    TQ_TRY(tq_job_start_runtime(p->context));
    tq_system_free(p->context->runtime, &p->system);
    p->system = (tq_system){.name = p->name.text,
                            .rows = m->transposed ? m->cols : m->rows,
                            .cols = m->transposed ? m->rows : m->cols,
                            .transposed = m->transposed,
                            .type = p->options.precision,
                            .penalty = p->options.penalty,
                            .lambda = p->options.lambda};
    if (p->is_scanner)
        tq_system_of_geometry(call, &p->system, &p->geometry, allowed_group);
    else if (m->sparse)
        tq_system_of_sparse(&p->system, m->csr.call ? &m->csr.port : NULL);
    else
        tq_system_of_dense(&p->system, &m->port);
    return call->status;
}

tq_status tq_pixel_plan(tq_problem *p, tq_form form) {
    tq_call *call = &p->context->call;
    bool symmetric = p->options.symmetry == TQ_SYMMETRY_AUTO;
    TQ_TRY(reset_system(p, symmetric ? TQ_FULL_GROUP : TQ_TRIVIAL_GROUP));
    if (p->is_scanner && symmetric)
        tq_suggest_symmetry(call, &p->geometry, p->system.model->symmetry.group);
    tq_stage(call, "plan", 0);
    TQ_TRY(tq_plan_system(p->context->runtime, &p->system, form, p->options.tile));
    return tq_place_tiles(call, &p->system);
}

static json_t *describe_block(const tq_block *b) {
    const tq_layout *l = &b->layout;
    return json_pack(
        "{s:I, s:I, s:I, s:I, s:I, s:o, s:o, s:I, s:o, s:o}", "rows", (json_int_t)l->rows,
        "columns", (json_int_t)l->cols, "tile", (json_int_t)l->tile, "tall", (json_int_t)l->tall,
        "inner", (json_int_t)l->inner, "height", tq_json_integers(l->height, tq_col_tiles(l)),
        "low", tq_json_integers(l->low, tq_col_tiles(l)), "committed", (json_int_t)b->committed,
        "inverse", tq_json_real(b->inverse), "sensitivity", tq_json_real(b->sensitivity));
}

json_t *tq_pixel_save(const tq_problem *p) {
    const tq_system *system = &p->system;
    json_t *blocks = json_array();
    int failed = 0;
    for (int b = 0; b < system->blocks; b++)
        failed |= json_array_append_new(blocks, describe_block(&system->block[b]));
    json_t *members = json_pack(
        "{s:s, s:i, s:o, s:o, s:o}", "form", system->gram ? "gram" : "qr", "group",
        p->is_scanner ? (int)system->model->symmetry.group : TQ_TRIVIAL_GROUP, "sigma",
        tq_json_real(system->sigma), "source", tq_json_text(p->source.text), "blocks", blocks);
    if (failed)
        json_decref(members);
    return failed ? NULL : members;
}

static bool load_list(tq_call *call, const json_t *list, int64_t count, int64_t **values) {
    if ((int64_t)json_array_size(list) != count)
        return false;
    *values = tq_alloc(call, count, sizeof **values);
    for (int64_t k = 0; *values && k < count; k++)
        (*values)[k] = json_integer_value(json_array_get(list, (size_t)k));
    return *values != NULL;
}

static bool load_block(tq_call *call, const json_t *object, const tq_system *system, tq_block *b) {
    tq_layout *l = &b->layout;
    *l = (tq_layout){tq_json_integer_at(object, "rows"),  l->cols,
                     tq_json_integer_at(object, "tile"),  tq_json_integer_at(object, "tall"),
                     tq_json_integer_at(object, "inner"), .gram = system->gram};
    b->committed = tq_json_integer_at(object, "committed");
    b->inverse = tq_json_real_at(object, "inverse");
    b->sensitivity = tq_json_real_at(object, "sensitivity");
    int64_t stacked = system->rows + (system->penalty ? system->cols : 0);
    return (system->model ? tq_within(l->rows, l->cols, 4 * stacked) : l->rows == stacked) &&
           tq_json_integer_at(object, "columns") == l->cols &&
           tq_within(l->tile, 1, tq_min(l->cols, TQ_LARGEST_TILE)) &&
           tq_within(l->tall, l->tile, TQ_TALLEST_TILE) && tq_within(l->inner, 1, l->tile) &&
           tq_within(b->committed, 0, tq_col_tiles(l)) &&
           load_list(call, json_object_get(object, "height"), tq_col_tiles(l), &l->height) &&
           load_list(call, json_object_get(object, "low"), tq_col_tiles(l), &l->low) &&
           tq_layout_is_valid(l);
}

tq_status tq_pixel_load(const json_t *manifest, tq_problem *p) {
    tq_call *call = &p->context->call;
    tq_system *system = &p->system;
    const json_t *blocks = json_object_get(manifest, "blocks");
    unsigned group = (unsigned)tq_json_integer_at(manifest, "group");
    TQ_TRY(reset_system(p, group));
    system->gram = tq_json_choice(json_object_get(manifest, "form"), tq_form_names) == TQ_FORM_GRAM;
    system->sigma = tq_json_real_at(manifest, "sigma");
    bool valid = (int)json_array_size(blocks) == system->blocks &&
                 !(system->gram && system->transposed) &&
                 (!system->model || system->model->symmetry.group == group);
    for (int b = 0; valid && b < system->blocks; b++)
        valid = load_block(call, json_array_get(blocks, (size_t)b), system, &system->block[b]);
    if (!valid)
        return tq_fail_damaged(call, p->directory.text, "its manifest does not fit its problem");
    return tq_place_tiles(call, system);
}
