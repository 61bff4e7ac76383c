#include "cli/cli.h"

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    const tq_data *matrix = session_data(s, s->settings.matrix);
    return s->status ? s->status : tq_plan(s->context, geometry, matrix, &s->settings.factor);
}

const command plan_command = {
    .name = "plan",
    .usage = "(--geometry G | --matrix A) [options]",
    .summary = "Show the flops, disk, memory and time that a factor would take.",
    .example = "--geometry scanner.ini --precision single --memory 2G",
    .groups = {kind_options, source_options, stated_options, sharpness_options, selecting_options,
               factor_options, work_options},
    .run = run};
