/* What the commands share. They use nothing of the library but its public header. */
#ifndef TQ_CLI_CLI_H
#define TQ_CLI_CLI_H

#include <stdbool.h>
#include <stdio.h>
#include <tomoqr.h>

enum { MOST_ARGUMENTS = 2, MOST_GROUPS = 14, MOST_HANDLES = 16 };

/* Everything that a command line can say. */
typedef struct settings {
    const char *argument[MOST_ARGUMENTS];
    const char *output, *geometry, *matrix, *images, *truth, *start, *reference, *difference;
    int json, quiet, verbose, clear;
    bool brief; /* a summary takes the place of the notes and the listing */
    tq_context_options context;
    tq_scan_options scan;
    tq_factor_options factor;
    tq_solve_options solve;
    tq_recon_options recon;
    tq_iteration_options iteration;
    tq_verify_options verify;
    tq_info_options info;
    tq_check_options check;
    tq_center_options center;
    tq_simulate_options simulate;
    tq_compare_options compare;
} settings;

typedef struct option option;

/* Stores the text in the option's field, or returns what the option expects instead. */
typedef const char *option_parser(const option *o, const char *text, settings *s);

struct option {
    const char *name; /* NULL ends a group */
    option_parser *parse;
    size_t offset;
    const char *value; /* its name in the help; for a choice, the words in the order of the enum */
    const char *help;
    int first; /* the value of a choice's first word; for a number with a choice, that one's offset
                */
};

#define AT(field) offsetof(settings, field)

option_parser parse_flag, parse_text, parse_choice, parse_count, parse_whole, parse_threads,
    parse_positive, parse_nonzero, parse_signed, parse_chosen_real, parse_bytes, parse_margins,
    parse_region, parse_range, parse_image_part, parse_limit, parse_device, parse_method,
    parse_factor_method, parse_bits, parse_window, parse_sweep;

/* What the help calls an option's value. The methods' names come from the library. */
const char *value_name(const option *o);

extern const option common_options[], work_options[], output_options[], source_options[],
    grid_options[], stated_options[], selecting_options[], reading_options[], unit_options[],
    physics_options[], picture_options[], factor_options[], kind_options[], refine_options[],
    sharpness_options[];

/* A command's run. After a failure the helpers do nothing, so commands need few checks. */
typedef struct session {
    const struct command *command;
    settings settings;
    tq_context *context;
    tq_status status;
    tq_geometry *geometry;
    tq_data *data[MOST_HANDLES];
    int handles;
} session;

typedef struct command {
    const char *name, *usage, *summary, *example;
    int least_arguments, most_arguments;
    bool needs_output;
    bool has_summary; /* for a terminal */
    bool spreads;     /* over the ranks of an MPI job */
    const option *groups[MOST_GROUPS + 1];
    tq_status (*run)(session *s);
} command;

extern const command recon_command, check_command, center_command, factor_command, solve_command,
    plan_command, simulate_command, matrix_command, compare_command, info_command, verify_command,
    cache_command;

/* NULL for a NULL name, or after a failure. */
const tq_geometry *session_geometry(session *s);
const tq_data *session_data(session *s, const char *name);

/* options.c: parses the command line and, unless it asks for help or is wrong, calls `proceed`.
 * Returns the exit code. */
int with_options(session *s, int argc, const char **argv, int (*proceed)(session *s));

bool asks_for_json(int argc, const char **argv);

/* help.c */
int print_help(const command *c, const option *const *options, int count);

/* console.c */
void console_attach(settings *s);
void console_clear(void);
void console_report(const char *json);
void console_print_duration(FILE *out, double seconds);
void console_failure_as_json(const char *message);

/* summary.c: what a person needs to know of a reconstruction, in at most a dozen lines. Warnings
 * come at once, and notes wait for the end. */
void summary_attach(settings *s); /* after the console */
void summary_release(void);
void summary_print(const char *scan, const char *json);

#endif
