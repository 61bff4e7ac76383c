#include "cli/cli.h"

static const option options[] = {
    {"geometry", parse_text, AT(geometry), "FILE", "the scanner and the image", 0}, {0}};

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    return s->status ? s->status : tq_export_matrix(s->context, geometry, s->settings.output);
}

const command matrix_command = {.name = "matrix",
                                .usage = "--geometry G -o A.mtx [options]",
                                .summary = "Write a scanner's matrix in Matrix Market form.",
                                .example = "--geometry scanner.ini -o A.mtx.gz",
                                .needs_output = true,
                                .groups = {options},
                                .run = run};
