#include "cli/cli.h"

static const option options[] = {
    {"range", parse_sweep, AT(center.range), "A:B:STEP",
     "the centres to try, without B (default: within 10 columns of the one found, in halves)", 0},
    {"geometry", parse_text, AT(geometry), "FILE", "the scanner and the image", 0},
    {0}};

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    const tq_data *scan = session_data(s, s->settings.argument[0]),
                  *images = session_data(s, s->settings.output);
    return s->status ? s->status
                     : tq_center_sweep(s->context, geometry, scan, images, &s->settings.center);
}

const command center_command = {
    .name = "center",
    .usage = "SCAN -o SWEEP [options]",
    .summary = "Reconstruct the middle slice about each of several centres, and name the sharpest.",
    .example = "scan.h5 -o sweep.tif --range 1000:1050:0.5",
    .least_arguments = 1,
    .most_arguments = 1,
    .needs_output = true,
    .groups = {options, grid_options, selecting_options, reading_options},
    .run = run};
