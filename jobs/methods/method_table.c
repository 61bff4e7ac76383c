#include "jobs/methods/method_table.h"

static const tq_method_entry automatic = {
    .id = TQ_METHOD_AUTO,
    .name = "auto",
    .summary = "the cheapest way to the least-squares image (default)",
    .takes = TQ_TAKES_ITERATIONS | TQ_TAKES_LAMBDA | TQ_TAKES_REFINE | TQ_TAKES_MATRIX |
             TQ_TAKES_FACTOR_TOLERANCE,
    .transposes = true};

static const tq_method_entry *const methods[] = {
    &automatic,       &tq_direct_method, &tq_lsqr_method,     &tq_mlem_method, &tq_osem_method,
    &tq_mapem_method, &tq_art_method,    &tq_sart_method,     &tq_sirt_method, &tq_asd_pocs_method,
    &tq_fbp_method,   &tq_fft_ml_method, &tq_harmonic_method, &tq_edges_method};

const tq_method_entry *tq_method_entry_of(tq_method method) {
    for (int k = 0; k < TQ_COUNT(methods); k++)
        if (methods[k]->id == method)
            return methods[k];
    return NULL;
}

const char *tq_method_name(tq_method method) {
    const tq_method_entry *entry = tq_method_entry_of(method);
    return entry ? entry->name : NULL;
}

const char *tq_method_summary(tq_method method) {
    const tq_method_entry *entry = tq_method_entry_of(method);
    return entry ? entry->summary : NULL;
}

/* Returns the options that were given, and names the first that is not among `taken`. */
static unsigned list_options(const tq_recon_job *job, bool with_matrix, unsigned taken,
                             const char **refused) {
    const tq_iteration_options *o = &job->iteration;
    const tq_factor_options *factor = &job->asked;
    bool lambda =
        factor->lambda_choice == TQ_FROM_DATA || (factor->lambda_choice && factor->lambda != 0);
    const struct {
        unsigned bit;
        bool given;
        const char *name;
    } options[] = {
        {TQ_TAKES_ITERATIONS, o->iterations || o->tolerance != 0 || o->start || o->log,
         "--iterations, --tolerance, --start or --log"},
        {TQ_TAKES_SUBSETS, o->subsets, "--subsets"},
        {TQ_TAKES_RELAX, o->relax != 0, "--relax"},
        {TQ_TAKES_BETA, o->beta != 0, "--beta"},
        {TQ_TAKES_PRIOR, o->prior || o->delta != 0, "--prior or --delta"},
        {TQ_TAKES_FILTER, o->filter, "--filter"},
        {TQ_TAKES_DESCENT, o->descent, "--descent"},
        {TQ_TAKES_NONNEGATIVE, o->nonnegative, "--nonnegative"},
        {TQ_TAKES_EDGE_OPTIONS, o->allow_negative || o->separate_slices,
         "--allow-negative or --separate-slices"},
        {TQ_TAKES_LAMBDA, lambda, "--lambda"},
        {TQ_TAKES_SMOOTH, job->scan.smooth > 0, "--smooth"},
        {TQ_TAKES_FACTOR_TOLERANCE, factor->factor_tolerance_choice, "--factor-tolerance"},
        {TQ_TAKES_REFINE, job->solve.refine, "--refine"},
        {TQ_TAKES_MATRIX, with_matrix, "--matrix"}};
    unsigned given = 0;
    for (int k = TQ_COUNT(options); k-- > 0;) {
        given |= options[k].given ? options[k].bit : 0;
        *refused = options[k].given && !(taken & options[k].bit) ? options[k].name : *refused;
    }
    return given;
}

unsigned tq_options_given(const tq_recon_job *job, bool with_matrix) {
    const char *ignored = NULL;
    return list_options(job, with_matrix, 0, &ignored);
}

tq_status tq_check_method(const tq_recon_job *job, bool with_matrix) {
    const char *refused = NULL;
    unsigned takes = job->method->takes;
    takes |= takes & TQ_TAKES_LAMBDA ? TQ_TAKES_SMOOTH : 0;
    list_options(job, with_matrix, takes, &refused);
    if (refused)
        return tq_fail(job->call, TQ_ERR_USAGE,
                       "--method %s takes no %s; remove that, or choose another method",
                       job->method->name, refused);
    TQ_TRY(tq_expect(job->call,
                     job->scan.smooth == 0 || !(job->asked.lambda_choice || job->iteration.filter),
                     "--smooth takes the place of --lambda and --filter; give only one of them"));
    return job->method->check ? job->method->check(job) : TQ_OK;
}
