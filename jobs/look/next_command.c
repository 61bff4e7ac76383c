#include "jobs/look/next_command.h"

#include "base/text.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define PLAIN "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+.,/:@"

static void put_quoted(FILE *out, const char *text) {
    bool plain = text[strspn(text, PLAIN)] == '\0';
    fputs(plain ? "" : "'", out);
    for (; *text; text++)
        if (*text == '\'')
            fputs("'\\''", out);
        else
            fputc(*text, out);
    fputs(plain ? "" : "'", out);
}

static void put_text(FILE *out, const char *flag, const char *text) {
    if (!text)
        return;
    fprintf(out, " --%s ", flag);
    put_quoted(out, text);
}

static void put_number(FILE *out, const char *flag, double value) {
    tq_label number;
    tq_format(number.text, sizeof number.text, "%.10g", value);
    put_text(out, flag, value != 0 ? number.text : NULL);
}

static void put_range(FILE *out, const char *flag, tq_range range) {
    if (!(range.first | range.end | range.step))
        return;
    fprintf(out, " --%s %" PRId64 ":", flag, range.first);
    if (range.end)
        fprintf(out, "%" PRId64, range.end);
    if (range.step > 1)
        fprintf(out, ":%" PRId64, range.step);
}

static void put_options(FILE *out, const tq_scan_options *o) {
    static const char *const values[] = {NULL, "counts", "transmission", "integrals"};
    static const char *const units[] = {NULL, "um", "mm", "cm", "m"};
    const struct {
        const char *flag, *text;
    } texts[] = {{"values", values[o->values]},
                 {"unit", units[o->unit]},
                 {"flats", o->flats},
                 {"darks", o->darks},
                 {"angles", o->angles},
                 {"keys", o->keys},
                 {"axes", o->axes},
                 {"skip-views", o->skip_views},
                 {"shifts", o->shifts},
                 {"center", o->center_choice == TQ_FROM_DATA ? "auto" : NULL},
                 {"hardening", o->hardening_choice == TQ_FROM_DATA ? "auto" : NULL},
                 {"tilt", o->tilt_choice == TQ_FROM_DATA ? "auto" : NULL}};
    const struct {
        const char *flag;
        double value;
    } numbers[] = {{"center", o->center},
                   {"tilt", o->tilt},
                   {"arc", o->arc},
                   {"lean", o->lean},
                   {"bin", (double)o->bin},
                   {"size", (double)o->image_size},
                   {"hardening", o->hardening},
                   {"paganin", o->paganin},
                   {"energy", o->energy},
                   {"distance", o->distance},
                   {"pixel-pitch", o->pixel_pitch}};
    for (int k = 0; k < TQ_COUNT(texts); k++)
        put_text(out, texts[k].flag, texts[k].text);
    for (int k = 0; k < TQ_COUNT(numbers); k++)
        put_number(out, numbers[k].flag, numbers[k].value);
    put_range(out, "slices", o->slices);
    put_range(out, "views", o->views);
    put_range(out, "columns", o->columns);
    fputs(o->align ? " --align" : o->no_align ? " --no-align" : "", out);
    fputs(o->keep_rings ? " --keep-rings" : "", out);
    fputs(o->as_is ? " --as-is" : "", out);
}

char *tq_next_command(const tq_look *look, const tq_data *scan, const tq_geometry *described) {
    char *text = NULL;
    size_t length;
    FILE *out = open_memstream(&text, &length);
    if (!out)
        return NULL;
    fputs(*scan->name.text == '-' ? "tomoqr recon ./" : "tomoqr recon ", out);
    put_quoted(out, tq_is_file(scan) ? scan->name.text : "SCAN");
    fputs(" -o images.tif", out);
    if (described)
        put_text(out, "geometry", access(described->name, F_OK) == 0 ? described->name : "FILE");
    put_options(out, &look->options);
    fputs(look->scan.options.rings || tq_job_has_warned_of(look->context, "rings") ? " --rings"
                                                                                   : "",
          out);
    fclose(out);
    return text;
}
