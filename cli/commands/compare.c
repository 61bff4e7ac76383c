#include "cli/cli.h"

static const option options[] = {
    {"crop", parse_margins, AT(compare.crop), "N|T,B,L,R", "pixels to leave out at the edges", 0},
    {"difference", parse_text, AT(difference), "FILE", "write X minus the reference, such as a PNG",
     0},
    {"force", parse_flag, AT(context.overwrite), NULL, "replace that file if it exists", 0},
    {"range", parse_positive, AT(compare.range), "X",
     "the peak of PSNR and SSIM (default: the reference's range)", 0},
    {"signal", parse_region, AT(compare.signal), "R,C,H,W",
     "for CNR: first row and column, height and width", 0},
    {"background", parse_region, AT(compare.background), "R,C,H,W",
     "likewise (default: split at the reference's mean)", 0},
    {0}};

static tq_status run(session *s) {
    const tq_data *images = session_data(s, s->settings.argument[0]);
    const tq_data *reference = session_data(s, s->settings.argument[1]);
    s->settings.compare.difference = session_data(s, s->settings.difference);
    return s->status ? s->status : tq_compare(s->context, images, reference, &s->settings.compare);
}

const command compare_command = {.name = "compare",
                                 .usage = "X REFERENCE [options]",
                                 .summary =
                                     "Measure MSE, SNR, PSNR, SSIM and CNR against a reference.",
                                 .example = "images.npy truth.npy --crop 10",
                                 .least_arguments = 2,
                                 .most_arguments = 2,
                                 .groups = {options},
                                 .run = run};
