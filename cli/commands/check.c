#include "cli/cli.h"

static const option options[] = {
    {"output", parse_text, AT(check.page), "PAGE",
     "also write a web page, with a first look at the slices", 0},
    {"force", parse_flag, AT(context.overwrite), NULL, "replace that page if it exists", 0},
    {"geometry", parse_text, AT(geometry), "FILE", "the scanner and the image", 0},
    {0}};

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    const tq_data *scan = session_data(s, s->settings.argument[0]);
    return s->status ? s->status : tq_check(s->context, geometry, scan, &s->settings.check);
}

const command check_command = {
    .name = "check",
    .usage = "SCAN [options]",
    .summary = "Say what is wrong with a scan, and what recon would correct.",
    .example = "scan.h5 -o page.html",
    .least_arguments = 1,
    .most_arguments = 1,
    .groups = {options, grid_options, selecting_options, reading_options},
    .run = run};
