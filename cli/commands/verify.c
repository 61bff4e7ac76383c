#include "cli/cli.h"

static const option options[] = {
    {"repair", parse_flag, AT(verify.repair), NULL, "compute again from the first damaged panel",
     0},
    {"matrix", parse_text, AT(matrix), "FILE", "the factor's matrix, if it has moved", 0},
    {0}};

static tq_status run(session *s) {
    s->settings.verify.matrix = session_data(s, s->settings.matrix);
    return s->status ? s->status
                     : tq_verify(s->context, s->settings.argument[0], &s->settings.verify);
}

const command verify_command = {
    .name = "verify",
    .usage = "FACTOR [options]",
    .summary = "Check every checksum of a factor, and test it with random vectors.",
    .example = "scanner.factor --repair",
    .least_arguments = 1,
    .most_arguments = 1,
    .groups = {options, work_options},
    .run = run};
