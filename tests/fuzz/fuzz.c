/* libFuzzer targets for the parsers that are our own. TOMOQR_FUZZ names one; scripts/fuzz runs them
 * in an empty directory. */
#include "cli/cli.h"
#include "formats/input.h"
#include "formats/scans/scan.h"
#include "jobs/store/factor_files.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

static void write_input(const char *name, const void *data, size_t size, const char *trailer) {
    FILE *file = fopen(name, "wb");
    if (!file || fwrite(data, 1, size, file) != size || fputs(trailer, file) < 0 || fclose(file))
        abort();
}

/* Large shapes are sound input, but would spend the run on reading zeros. */
static void read_array(tq_context *context, const char *name) {
    tq_call *call = tq_job_begin(context, NULL);
    tq_reader *reader = NULL;
    tq_user_matrix matrix = {0};
    uint64_t hash;
    if (!tq_reader_open_file(call, name, &reader) && tq_volume(reader->shape) < 100000 &&
        !tq_check_array(reader, &hash))
        tq_user_matrix_open(call, &(tq_data){.name = reader->name}, true, &matrix);
    tq_user_matrix_close(&matrix);
    tq_reader_close(reader);
    tq_job_end(context);
}

/* With the right checksum, so that the input gets past it. */
static void read_manifest(tq_context *context, const void *data, size_t size) {
    char trailer[64];
    snprintf(trailer, sizeof trailer, ",\n\"checksum\": \"%016" PRIx64 "\"}\n",
             (uint64_t)XXH3_64bits(data, size));
    write_input(TQ_MANIFEST, data, size, trailer);
    tq_info(context, ".", NULL);
}

static void read_options(const void *data, size_t size) {
    const option *const groups[] = {common_options,    work_options,   grid_options,
                                    selecting_options, factor_options, picture_options};
    char *text = strndup(data, size);
    settings s = {0};
    for (int k = 0; k < TQ_COUNT(groups); k++)
        for (const option *o = groups[k]; o->name; o++)
            o->parse(o, text, &s);
    parse_margins(&(option){.offset = AT(compare.crop)}, text, &s);
    parse_region(&(option){.offset = AT(compare.signal)}, text, &s);
    tq_parse_axes(text, 2 + (int)(size % 2), (int[3]){0});
    free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const char *target = getenv("TOMOQR_FUZZ");
    tq_context *context;
    char name[64];
    if (!target || tq_context_create(&(tq_context_options){sizeof(tq_context_options), 64 * TQ_MIB,
                                                           1, .scratch = "."},
                                     &context))
        abort();
    snprintf(name, sizeof name, "input.%s", target);
    write_input(name, data, size, "");
    if (strcmp(target, "manifest") == 0)
        read_manifest(context, data, size);
    else if (strcmp(target, "options") == 0)
        read_options(data, size);
    else if (strstr("ini xtekct log pca settings.txt", target) && strcmp(target, "txt") != 0)
        tq_info(context, name, NULL);
    else
        read_array(context, name);
    tq_context_free(context);
    return 0;
}
