#include "cli.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const command *const commands[] = {&recon_command,
                                          &check_command,
                                          &center_command,
                                          &factor_command,
                                          &solve_command,
                                          &plan_command,
                                          &simulate_command,
                                          &matrix_command,
                                          &compare_command,
                                          &info_command,
                                          &verify_command,
                                          &cache_command,
                                          NULL};

const tq_geometry *session_geometry(session *s) {
    if (!s->status && s->settings.geometry)
        s->status = tq_geometry_load(s->context, s->settings.geometry, &s->geometry);
    return s->geometry;
}

const tq_data *session_data(session *s, const char *name) {
    if (s->status || !name)
        return NULL;
    s->status = tq_data_file(s->context, name, &s->data[s->handles]);
    return s->data[s->handles++];
}

static void report(const session *s, tq_status status) {
    console_clear();
    if (status)
        summary_release();
    if (status)
        fprintf(stderr, "tomoqr: %s\n", tq_message(s->context));
    if (status == TQ_ERR_USAGE)
        fprintf(stderr, "See `tomoqr %s --help`.\n", s->command->name);
    if (status && s->settings.json)
        console_failure_as_json(tq_message(s->context));
    else if (s->settings.json)
        puts(tq_report(s->context));
    else if (!status && s->settings.brief)
        summary_print(s->settings.argument[s->command->least_arguments - 1], tq_report(s->context));
    else if (!status && !(s->settings.quiet && s->command->needs_output))
        console_report(tq_report(s->context));
}

static long number_in(const char *variable, long absent) {
    const char *text = getenv(variable);
    return text ? strtol(text, NULL, 10) : absent;
}

/* By mpirun, or by Slurm's srun with PMIx. */
static bool was_launched_with_others(void) {
    long slurm_tasks = getenv("PMIX_RANK") ? number_in("SLURM_STEP_NUM_TASKS", 1) : 1;
    return number_in("TOMOQR_MPI", number_in("OMPI_COMM_WORLD_SIZE", slurm_tasks) > 1);
}

static int run(session *s) {
    s->settings.context.mpi = s->command->spreads && was_launched_with_others();
    s->settings.brief = s->command->has_summary && isatty(STDOUT_FILENO) &&
                        !(s->settings.json || s->settings.quiet || s->settings.verbose);
    console_attach(&s->settings);
    if (s->settings.brief)
        summary_attach(&s->settings);
    tq_status status = tq_context_create(&s->settings.context, &s->context);
    s->settings.quiet |= tq_rank(s->context) > 0;
    if (!status)
        status = s->command->run(s);
    if (tq_rank(s->context) == 0)
        report(s, status);
    bool printed = fflush(stdout) == 0;
    while (s->handles > 0)
        tq_data_free(s->data[--s->handles]);
    tq_geometry_free(s->geometry);
    tq_context_free(s->context);
    return status == TQ_ERR_USAGE ? 2 : status || !printed ? EXIT_FAILURE : EXIT_SUCCESS;
}

static void set_defaults(settings *s) {
    s->context.size = sizeof s->context;
    s->scan.size = sizeof s->scan;
    s->factor = (tq_factor_options){.size = sizeof s->factor, .scan = &s->scan};
    s->solve = (tq_solve_options){.size = sizeof s->solve, .scan = &s->scan};
    s->recon = (tq_recon_options){.size = sizeof s->recon,
                                  .scan = &s->scan,
                                  .factor = &s->factor,
                                  .solve = &s->solve,
                                  .iteration = &s->iteration};
    s->info = (tq_info_options){.size = sizeof s->info, .scan = &s->scan};
    s->check = (tq_check_options){.size = sizeof s->check, .scan = &s->scan};
    s->center = (tq_center_options){.size = sizeof s->center, .scan = &s->scan};
    s->iteration.size = sizeof s->iteration;
    s->verify.size = sizeof s->verify;
    s->simulate.size = sizeof s->simulate;
    s->compare.size = sizeof s->compare;
}

static void print_overview(FILE *out) {
    fputs("Usage: tomoqr COMMAND [options]\n\n"
          "Reconstructs CT scans, and solves large least-squares problems, out of "
          "core.\n\nCommands:\n",
          out);
    for (const command *const *c = commands; *c; c++)
        fprintf(out, "  %-10s%s\n", (*c)->name, (*c)->summary);
    fputs("\nExample:\n  tomoqr recon scan.h5 -o images.h5\n\n`tomoqr COMMAND --help` lists a "
          "command's options.\n",
          out);
}

int main(int argc, const char **argv) {
    const char *name = argc > 1 ? argv[1] : "";
    for (const command *const *c = commands; *c; c++)
        if (strcmp(name, (*c)->name) == 0) {
            session s = {.command = *c};
            set_defaults(&s.settings);
            return with_options(&s, argc - 1, argv + 1, run);
        }
    if (strcmp(name, "--version") == 0)
        return printf("tomoqr %s\n", tq_version()) < 0;
    bool asked =
        strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0;
    if (!asked && *name)
        fprintf(stderr, "tomoqr: unknown command '%s'\n", name);
    if (!asked && asks_for_json(argc, argv))
        console_failure_as_json("unknown command; see `tomoqr --help`");
    print_overview(asked ? stdout : stderr);
    return asked ? EXIT_SUCCESS : 2;
}
