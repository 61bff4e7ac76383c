/* layout GEOMETRY TILE: the tiles of a planned QR factor, as JSON, for bench/models.py. */
#include "jobs/store/factor_request.h"

#include <stdlib.h>

int main(int argc, char **argv) {
    tq_context *context = NULL;
    tq_geometry *geometry = NULL;
    tq_problem p;
    if (argc != 3 || tq_context_create(NULL, &context) ||
        tq_geometry_load(context, argv[1], &geometry))
        return 1;
    tq_factor_options options = {sizeof options, .lambda_choice = TQ_GIVEN,
                                 .tile = strtol(argv[2], NULL, 10)};
    tq_job_begin(context, NULL);
    if (tq_problem_from_user(context, geometry, NULL, &options, &p) || p.kind->plan(&p, TQ_FORM_QR))
        return 1;
    json_t *blocks = json_array();
    for (const tq_block *b = p.system.block; b < p.system.block + p.system.blocks; b++)
        json_array_append_new(
            blocks, json_pack("{s:I, s:I, s:i, s:o}", "columns", (json_int_t)b->layout.cols,
                              "inner", (json_int_t)b->layout.inner, "parts", b->parts, "height",
                              tq_json_integers(b->layout.height, tq_col_tiles(&b->layout))));
    return json_dumpf(blocks, stdout, 0);
}
