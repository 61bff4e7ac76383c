#include "cli/cli.h"

static const option options[] = {{"matrix", parse_text, AT(matrix), "FILE",
                                  "for --refine: the dense matrix, if it has moved", 0},
                                 {"geometry", parse_text, AT(geometry), "FILE",
                                  "of a helical or cone scan, to rebin it for the factor", 0},
                                 {"center", parse_chosen_real, AT(scan.center), "C|auto",
                                  "for a harmonic factor: this scan's axis, if it has moved",
                                  AT(scan.center_choice)},
                                 {0}};

static tq_status run(session *s) {
    tq_factor *factor = NULL;
    const tq_data *b = session_data(s, s->settings.argument[1]),
                  *x = session_data(s, s->settings.output);
    s->settings.solve.geometry = session_geometry(s);
    s->settings.solve.matrix = session_data(s, s->settings.matrix);
    if (!s->status)
        s->status = tq_factor_open(s->context, s->settings.argument[0], &factor);
    if (!s->status)
        s->status = tq_solve(s->context, factor, b, x, &s->settings.solve);
    tq_factor_free(factor);
    return s->status;
}

const command solve_command = {
    .name = "solve",
    .usage = "FACTOR B -o X [options]",
    .summary = "Solve any number of sinograms or right-hand sides with a factor.",
    .example = "scanner.factor sinograms.npy -o images.npy",
    .least_arguments = 2,
    .most_arguments = 2,
    .needs_output = true,
    .has_summary = true,
    .spreads = true,
    .groups = {refine_options, sharpness_options, options, selecting_options, reading_options,
               physics_options, unit_options, picture_options, work_options},
    .run = run};
