#include "jobs/look/page.h"

#include "base/math/interval.h"
#include "base/output.h"
#include "base/text.h"
#include "imaging/ring_correlation.h"
#include "jobs/look/next_command.h"
#include "jobs/look/sweep.h"
#include "jobs/look/thumbnail.h"
#include "jobs/problem/quality.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; "
    "style-src 'unsafe-inline'\">\n"
    "<style>\n"
    "body { font: 16px/1.5 system-ui, sans-serif; max-width: 70em; margin: auto; padding: 1em }\n"
    "h1, li, pre { overflow-wrap: anywhere } h1 { font-size: 1.5em } h2 { font-size: 1.15em }\n"
    "pre { background: #eee; padding: 1em; white-space: pre-wrap; user-select: all }\n"
    ".row { display: grid; gap: 1em; grid-template-columns: repeat(auto-fit, minmax(16em, 1fr)) }\n"
    "figure { margin: 0 } img { width: 100%; aspect-ratio: 1; display: block }\n"
    ".warned b { color: #b00 } .corrected b { color: #060 } svg { font-size: 13px }\n"
    "</style>\n";

enum { LEFT = 34, WIDTH = 260, TOP = 10, HEIGHT = 260 }; /* of a plot, in its figure of 300 */

typedef struct page {
    tq_look *look;
    tq_call *call;
    FILE *out;
    tq_sweep sweep;
} page;

/* All that comes from a file or a user passes through here. */
static void put_text(const page *p, const char *text) {
    tq_utf8 valid = tq_as_utf8(text);
    for (const char *at = valid.text; *at; at++)
        if (*at == '<' || *at == '>' || *at == '&' || *at == '"')
            fprintf(p->out, "&#%d;", *at);
        else
            fputc(*at, p->out);
}

static tq_label number(double value) {
    tq_label label;
    tq_format(label.text, sizeof label.text, "%.6g", value);
    return label;
}

/* ---- Words --------------------------------------------------------------------------------- */

static void put_title(const page *p, const char *name) {
    const tq_sinograms *s = &p->look->scan;
    const tq_geometry *g = &p->look->geometry;
    fprintf(p->out, "%s<title>", head);
    put_text(p, name);
    fputs("</title>\n</head>\n<body>\n<h1>", p->out);
    put_text(p, name);
    fprintf(p->out,
            "</h1>\n<p>%" PRId64 " views from %s&deg; to %s&deg;, of %" PRId64 " rows and %" PRId64
            " columns. The centre is at %s.</p>\n",
            g->views, number(g->angle[0]).text, number(g->angle[g->views - 1]).text,
            tq_frames_extent(&s->scan.projections, TQ_SLICE), s->facts.detectors,
            number(tq_look_center(p->look)).text);
}

static const char *member(const json_t *object, const char *key) {
    return json_string_value(json_object_get(object, key));
}

static bool is_finding(const tq_context *context, const json_t *note) {
    json_t *finding;
    size_t k;
    json_array_foreach(context->findings, k, finding) {
        if (json_equal(json_object_get(finding, "text"), note))
            return true;
    }
    return false;
}

static void put_findings(const page *p) {
    const tq_context *context = p->look->context;
    json_t *item;
    size_t k;
    fputs("<h2>Findings</h2>\n<ul>\n", p->out);
    if (json_array_size(context->findings) == 0)
        fputs("<li>No fault was found.</li>\n", p->out);
    json_array_foreach(context->findings, k, item) {
        fprintf(p->out, "<li class=\"%s\"><b>%s, %s:</b> ", member(item, "action"),
                member(item, "kind"), member(item, "action"));
        put_text(p, member(item, "text"));
        fputs("</li>\n", p->out);
    }
    json_array_foreach(context->notes, k, item) {
        if (is_finding(context, item))
            continue;
        fputs("<li>note: ", p->out);
        put_text(p, json_string_value(item));
        fputs("</li>\n", p->out);
    }
    fputs("</ul>\n", p->out);
}

static tq_status put_command(const page *p, const tq_data *scan, const tq_geometry *described) {
    char *command = tq_next_command(p->look, scan, described);
    if (!command)
        return tq_fail(p->call, TQ_ERR_MEMORY, "out of memory");
    fputs("<h2>What to run next</h2>\n<pre>", p->out);
    put_text(p, command);
    fputs("</pre>\n", p->out);
    free(command);
    return TQ_OK;
}

/* ---- Pictures ------------------------------------------------------------------------------ */

static tq_status put_figure(const page *p, tq_thumbnail *picture, const char *caption,
                            int64_t which) {
    fprintf(p->out, "<figure><img alt=\"%s %" PRId64 "\" src=\"", caption, which);
    tq_thumbnail_finish(picture, p->out);
    fprintf(p->out, "\"><figcaption>%s %" PRId64 "</figcaption></figure>\n", caption, which);
    return p->call->status;
}

static tq_status put_array(const page *p, tq_matrix array, const char *caption, int64_t which) {
    tq_thumbnail picture;
    tq_thumbnail_begin(p->call, array.rows, array.cols, &picture);
    tq_thumbnail_add(&picture, 0, array);
    return put_figure(p, &picture, caption, which);
}

static tq_status put_projection(const page *p) {
    enum { ROWS_AT_ONCE = 128 };
    const tq_sinograms *s = &p->look->scan;
    int64_t rows = s->rows.end - s->rows.first, n = s->facts.detectors,
            view = s->scan.projections.count / 2;
    double *values = tq_alloc(p->call, n * 2 * ROWS_AT_ONCE, sizeof *values);
    tq_thumbnail picture;
    tq_thumbnail_begin(p->call, rows, n, &picture);
    for (int64_t done = 0; done < rows && !p->call->status; done += ROWS_AT_ONCE) {
        int64_t count = tq_min(ROWS_AT_ONCE, rows - done);
        tq_frames_read(&s->scan.projections, view, 1, s->rows.first + done, count,
                       values + n * ROWS_AT_ONCE, values, n);
        tq_thumbnail_add(&picture, done, tq_by_rows(values, TQ_FLOAT64, count, n));
    }
    tq_free(p->call, values);
    return put_figure(p, &picture, "As stored: projection", view);
}

/* Evenly spaced values as a line, on the scale of `range`. */
static void put_line(const page *p, const double *values, int64_t count, int64_t step,
                     tq_interval range, const char *colour) {
    fprintf(p->out, "<polyline fill=\"none\" stroke=\"%s\" stroke-width=\"1.5\" points=\"", colour);
    for (int64_t k = 0; k < count; k++)
        fprintf(p->out, "%s,%d ",
                number(LEFT + WIDTH * (double)k / (double)tq_max(1, count - 1)).text,
                TOP + (int)(HEIGHT * (range.high - values[k * step]) / (range.high - range.low)));
    fputs("\"/>\n", p->out);
}

/* Opens a figure, with the ends of both scales. */
static void begin_plot(const page *p, const char *title, tq_interval across, tq_interval up) {
    fprintf(
        p->out,
        "<figure><svg viewBox=\"0 0 300 300\" role=\"img\" aria-label=\"%s\">\n"
        "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"none\" stroke=\"#bbb\"/>\n"
        "<text x=\"%d\" y=\"290\">%s</text><text x=\"%d\" y=\"290\" text-anchor=\"end\">%s</text>\n"
        "<text x=\"0\" y=\"%d\">%s</text><text x=\"0\" y=\"%d\">%s</text>\n",
        title, LEFT, TOP, WIDTH, HEIGHT, LEFT, number(across.low).text, LEFT + WIDTH,
        number(across.high).text, TOP + 10, number(up.high).text, TOP + HEIGHT,
        number(up.low).text);
}

static void put_sharpness(const page *p) {
    const tq_sweep *s = &p->sweep;
    tq_interval range = {0.99, 1};
    for (int64_t k = 0; k < s->count; k++)
        tq_widen(&range, floor(100 * s->score[k]) / 100);
    begin_plot(p, "Sharpness against the centre",
               (tq_interval){s->center[0], s->center[s->count - 1]}, range);
    put_line(p, s->score, s->count, 1, range, "#05a");
    fprintf(p->out,
            "</svg><figcaption>Sharpness against the centre: best at %s</figcaption></figure>\n",
            number(s->center[s->sharpest]).text);
}

static void put_shifts(const page *p) {
    const tq_sinograms *s = &p->look->scan;
    const double *shift = (const double *)s->corrections.shift;
    double largest = 1;
    if (!shift)
        return;
    for (int64_t k = 0; k < 2 * s->views; k++)
        largest = fmax(largest, ceil(fabs(shift[k])));
    tq_interval range = {-largest, largest};
    begin_plot(p, "Shifts of the views", (tq_interval){0, (double)(s->views - 1)}, range);
    put_line(p, shift, s->views, 2, range, "#05a");
    put_line(p, shift + 1, s->views, 2, range, "#d60");
    fputs("</svg><figcaption>Shifts of the views, in pixels: sideways in blue, upwards in "
          "orange</figcaption></figure>\n",
          p->out);
}

static tq_status put_quality(const page *p) {
    tq_look *look = p->look;
    double curve[TQ_RINGS];
    TQ_TRY(tq_report_quality(look->context, &look->scan, &look->geometry,
                             &(tq_ramp_window){.filter = TQ_FILTER_SHEPP_LOGAN}));
    const json_t *quality = json_object_get(look->context->report, "quality");
    if (!quality)
        return TQ_OK;
    for (size_t ring = 0; ring < TQ_RINGS; ring++)
        curve[ring] = fmax(
            0, json_number_value(json_array_get(json_object_get(quality, "correlation"), ring)));
    begin_plot(p, "Fourier ring correlation", (tq_interval){0, 0.5}, (tq_interval){0, 1});
    put_line(p, (const double[]){1.0 / 7, 1.0 / 7}, 2, 1, (tq_interval){0, 1}, "#bbb");
    put_line(p, curve, TQ_RINGS, 1, (tq_interval){0, 1}, "#05a");
    fprintf(
        p->out,
        "</svg><figcaption>The correlation of the even and the odd views against cycles a pixel: "
        "detail down to %s pixels, and noise of %s in the slices above%s</figcaption></figure>\n",
        number(json_number_value(json_object_get(quality, "resolution"))).text,
        number(json_number_value(json_object_get(quality, "noise"))).text,
        json_is_true(json_object_get(quality, "limited_by_views"))
            ? ". Too few views limit these figures"
            : "");
    return TQ_OK;
}

static tq_status put_data(page *p) {
    enum { STEPS_EACH_WAY = 8 };
    tq_look *look = p->look;
    const tq_geometry *g = &look->geometry;
    double step =
        0.5 * (double)tq_max(look->scan.options.bin, 1 + look->scan.facts.detectors / 1500);
    double middle = step * round(tq_look_center(look) / step);
    TQ_TRY(tq_sweep_open(look, middle - STEPS_EACH_WAY * step, middle + (STEPS_EACH_WAY + 1) * step,
                         step, &p->sweep));
    TQ_TRY(tq_sweep_run(look, &p->sweep, NULL));
    fputs("<h2>The data</h2>\n<div class=\"row\">\n", p->out);
    TQ_TRY(put_projection(p));
    TQ_TRY(put_array(p, tq_by_rows(look->sinogram, TQ_FLOAT32, g->views, g->detectors),
                     "Corrected: the sinogram of row",
                     tq_row_of_slice(&look->scan, p->sweep.slice)));
    put_sharpness(p);
    put_shifts(p);
    TQ_TRY(put_quality(p));
    fputs("</div>\n", p->out);
    return TQ_OK;
}

static tq_status put_slices(const page *p) {
    tq_look *look = p->look;
    int64_t slices = tq_slices_wanted(&look->scan), shown = tq_min(3, slices),
            n = look->geometry.size;
    fputs("<h2>A first look, by filtered back-projection</h2>\n<div class=\"row\">\n", p->out);
    for (int64_t k = 0; k < shown; k++) {
        int64_t which;
        TQ_TRY(tq_look_at_slice(look, (k + 1) * slices / (shown + 1), &which));
        TQ_TRY(put_array(p, tq_by_rows(look->image, TQ_FLOAT32, n, n), "Slice", which));
    }
    fputs("</div>\n", p->out);
    return TQ_OK;
}

/* Those that act on single values and views. The angles, the centre and the beam stay as found. */
static tq_status put_before_and_after(const page *p) {
    tq_look *look = p->look;
    tq_corrections *c = &look->scan.corrections, all = *c;
    int64_t slice = tq_slices_wanted(&look->scan) / 2, n = look->geometry.size, which;
    fputs("<h2>What the corrections do</h2>\n<div class=\"row\">\n", p->out);
    *c = (tq_corrections){all.left_margin, all.right_margin, .useless = all.useless,
                          .drops_useless = all.drops_useless};
    tq_look_at_slice(look, slice, &which);
    *c = all;
    TQ_TRY(p->call->status);
    TQ_TRY(put_array(p, tq_by_rows(look->image, TQ_FLOAT32, n, n), "Without corrections: slice",
                     which));
    TQ_TRY(tq_look_at_slice(look, slice, &which));
    TQ_TRY(put_array(p, tq_by_rows(look->image, TQ_FLOAT32, n, n), "With them: slice", which));
    fputs("</div>\n", p->out);
    return TQ_OK;
}

static tq_status put_page(page *p, const tq_data *scan, const tq_geometry *described) {
    put_title(p, scan->name.text);
    put_findings(p);
    TQ_TRY(put_command(p, scan, described));
    TQ_TRY(put_slices(p));
    TQ_TRY(put_before_and_after(p));
    TQ_TRY(put_data(p));
    fputs("</body>\n</html>\n", p->out);
    return TQ_OK;
}

tq_status tq_write_page(tq_look *look, const tq_data *scan, const tq_geometry *described,
                        const char *path) {
    page p = {look, .call = &look->context->call};
    tq_output output = {0};
    if (tq_output_begin(p.call, &output, path, 0) == TQ_OK)
        p.out = fopen(output.temporary.text, "we");
    if (p.out)
        put_page(&p, scan, described);
    bool written = p.out && !ferror(p.out);
    if ((p.out && fclose(p.out)) || !written)
        tq_fail_system(p.call, errno, "write", path);
    tq_free(p.call, p.sweep.center);
    return tq_output_finish(p.call, &output);
}
