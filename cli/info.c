#include "cli.h"

static tq_status run(session *s) {
    return tq_info(s->context, s->settings.argument[0]);
}

const command info_command = {.name = "info",
                              .usage = "FILE|FACTOR [options]",
                              .summary =
                                  "Say what a file or a factor holds, and how it will be read.",
                              .example = "scan.h5",
                              .least_arguments = 1,
                              .most_arguments = 1,
                              .run = run};
