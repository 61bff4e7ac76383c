#include "cli/cli.h"

static const option options[] = {
    {"geometry", parse_text, AT(geometry), "FILE", "the scanner and the image", 0},
    {"images", parse_text, AT(images), "FILE", "project these images", 0},
    {"phantom", parse_text, AT(simulate.phantom), "NAME", "or shepp-logan (default) or disc", 0},
    {"slices", parse_count, AT(simulate.slices), "K",
     "a stack through the 3-D phantom, or the first K images", 0},
    {"analytic", parse_flag, AT(simulate.analytic), NULL,
     "project the phantom in closed form, not through the matrix", 0},
    {"scale", parse_positive, AT(simulate.scale), "X", "attenuation per length unit of the value 1",
     0},
    {"water", parse_positive, AT(simulate.water), "MU",
     "turn Hounsfield units into attenuation, with this for water", 0},
    {"photons", parse_positive, AT(simulate.photons), "I0", "add the noise of I0 photons a ray", 0},
    {"seed", parse_whole, AT(simulate.seed), "N", "of the noise", 0},
    {"truth", parse_text, AT(truth), "FILE", "also write the images that were projected", 0},
    {"precision", parse_choice, AT(simulate.precision), "single|double",
     "of the outputs (default: single, or that of --images)", TQ_FLOAT32},
    {0}};

static tq_status run(session *s) {
    const tq_geometry *geometry = session_geometry(s);
    const tq_data *sinograms = session_data(s, s->settings.output);
    s->settings.simulate.images = session_data(s, s->settings.images);
    s->settings.simulate.truth = session_data(s, s->settings.truth);
    return s->status ? s->status
                     : tq_simulate(s->context, geometry, sinograms, &s->settings.simulate);
}

const command simulate_command = {
    .name = "simulate",
    .usage = "--geometry G -o SINO [options]",
    .summary = "Project a phantom or images into sinograms.",
    .example = "--geometry scanner.ini --slices 8 -o sinograms.npy --truth truth.npy",
    .needs_output = true,
    .groups = {options},
    .run = run};
