#include "cli/cli.h"

static const option options[] = {
    {"output", parse_text, AT(info.geometry), "FILE",
     "write a geometry file for this scan or factor", 0},
    {"force", parse_flag, AT(context.overwrite), NULL, "replace that file if it exists", 0},
    {0}};

static tq_status run(session *s) {
    return tq_info(s->context, s->settings.argument[0], &s->settings.info);
}

const command info_command = {.name = "info",
                              .usage = "FILE|FACTOR [options]",
                              .summary =
                                  "Say what a file or a factor holds, and how it will be read.",
                              .example = "scan.h5 -o scanner.ini",
                              .least_arguments = 1,
                              .most_arguments = 1,
                              .groups = {options, grid_options, selecting_options, reading_options},
                              .run = run};
