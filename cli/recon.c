#include "cli.h"

static const option options[] = {
    {"method", parse_choice, AT(recon.method), "auto|direct", "how to reconstruct", 0}, {0}};

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    const tq_data *matrix = session_data(s, s->settings.matrix);
    const tq_data *scan = session_data(s, s->settings.argument[0]),
                  *images = session_data(s, s->settings.output);
    return s->status ? s->status
                     : tq_recon(s->context, geometry, matrix, scan, images, &s->settings.recon);
}

const command recon_command = {.name = "recon",
                               .usage = "SCAN -o OUT [options]",
                               .summary = "Reconstruct a scan in one step.",
                               .example = "scan.h5 --center 295.8 --bin 4 -o images.h5",
                               .least_arguments = 1,
                               .most_arguments = 1,
                               .needs_output = true,
                               .groups = {options, source_options, reading_options, factor_options,
                                          refine_options, work_options},
                               .run = run};
