#include "cli/cli.h"

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    const tq_data *matrix = session_data(s, s->settings.matrix);
    return s->status ? s->status
                     : tq_factor_create(s->context, geometry, matrix, s->settings.output,
                                        &s->settings.factor);
}

const command factor_command = {
    .name = "factor",
    .usage = "(--geometry G | --matrix A) -o FACTOR [options]",
    .summary = "Factor a scanner's matrix, or any matrix, into a directory.",
    .example = "--geometry scanner.ini -o scanner.factor --memory 2G",
    .needs_output = true,
    .spreads = true,
    .groups = {kind_options, source_options, stated_options, sharpness_options, selecting_options,
               factor_options, work_options},
    .run = run};
