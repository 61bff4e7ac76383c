#include "cli/cli.h"

static const option options[] = {
    {"clear", parse_flag, AT(clear), NULL, "remove them, except those being written", 0},
    {"cache", parse_text, AT(recon.cache), "DIR", "the cache (default: ~/.cache/tomoqr)", 0},
    {0}};

static tq_status run(session *s) {
    return (s->settings.clear ? tq_clear_cached_factors
                              : tq_cached_factors)(s->context, s->settings.recon.cache);
}

const command cache_command = {.name = "cache",
                               .usage = "[--clear] [options]",
                               .summary = "List or clear the factors that recon has kept.",
                               .example = "--clear",
                               .groups = {options},
                               .run = run};
