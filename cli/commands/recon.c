#include "cli/cli.h"

static const option options[] = {
    {"method", parse_method, AT(recon.method), "METHOD", "how to reconstruct:", 0},
    {"lambda", parse_chosen_real, AT(factor.lambda), "X|auto",
     "regularisation, relative to the matrix's norm (default: by size and noise for auto and "
     "harmonic, 0 with --matrix, else 0.03)",
     AT(factor.lambda_choice)},
    {"exact-rays", parse_flag, AT(scan.exact_rays), NULL, "do not resample an off-centre detector",
     0},
    {"cache", parse_text, AT(recon.cache), "DIR",
     "where factors are kept (default: ~/.cache/tomoqr)", 0},
    {"cache-limit", parse_limit, AT(recon.cache_limit), "SIZE",
     "of the cache; 0 keeps nothing (default: 32G)", 0},
    {0}};

static const option iteration_options[] = {
    {"iterations", parse_count, AT(iteration.iterations), "K", "stop after this many", 0},
    {"tolerance", parse_positive, AT(iteration.tolerance), "X",
     "stop each slice when it has converged this far", 0},
    {"start", parse_text, AT(start), "FILE", "the first image: one, or one for each slice", 0},
    {"nonnegative", parse_flag, AT(iteration.nonnegative), NULL, "for art, sart, sirt and fbp", 0},
    {"allow-negative", parse_flag, AT(iteration.allow_negative), NULL, "for edges", 0},
    {"separate-slices", parse_flag, AT(iteration.separate_slices), NULL,
     "for edges: the slices are no volume", 0},
    {"subsets", parse_count, AT(iteration.subsets), "S",
     "of views, for osem, mapem, sart and asd-pocs", 0},
    {"relax", parse_positive, AT(iteration.relax), "X",
     "the relaxation of art, sart, sirt and asd-pocs", 0},
    {"prior", parse_choice, AT(iteration.prior), "quadratic|huber", "of mapem", 0},
    {"beta", parse_positive, AT(iteration.beta), "X",
     "how strongly edges (default: 1), mapem or asd-pocs smooth", 0},
    {"delta", parse_positive, AT(iteration.delta), "X",
     "Huber's threshold, relative to the mean value", 0},
    {"filter", parse_choice, AT(iteration.filter), "ramp|shepp-logan|cosine|hamming|hann|parzen",
     "of fbp", 0},
    {"descent", parse_choice, AT(iteration.descent), "conjugate|plain",
     "of fft-ml: preconditioned conjugate gradients, or the plain gradient", 0},
    {"log", parse_text, AT(iteration.log), "FILE", "write each iteration's residuals as CSV", 0},
    {"reference", parse_text, AT(reference), "FILE",
     "add PSNR and SSIM against these images to the log", 0},
    {0}};

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    const tq_data *matrix = session_data(s, s->settings.matrix);
    const tq_data *scan = session_data(s, s->settings.argument[0]),
                  *images = session_data(s, s->settings.output);
    s->settings.iteration.start = session_data(s, s->settings.start);
    s->settings.iteration.reference = session_data(s, s->settings.reference);
    return s->status ? s->status
                     : tq_recon(s->context, geometry, matrix, scan, images, &s->settings.recon);
}

const command recon_command = {.name = "recon",
                               .usage = "SCAN -o OUT [options]",
                               .summary = "Reconstruct a scan in one step.",
                               .example = "scan.h5 -o images.tif",
                               .least_arguments = 1,
                               .most_arguments = 1,
                               .needs_output = true,
                               .has_summary = true,
                               .spreads = true,
                               .groups = {options, sharpness_options, source_options, grid_options,
                                          selecting_options, reading_options, physics_options,
                                          unit_options, picture_options, factor_options,
                                          refine_options, iteration_options, work_options},
                               .run = run};
