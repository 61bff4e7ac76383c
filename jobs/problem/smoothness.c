#include "jobs/problem/smoothness.h"

static const tq_even_turn *turn_of(tq_problem *p) {
    if (tq_find_even_turn(&p->context->call, &p->geometry, &p->turn))
        p->turn = (tq_even_turn){.views = 1};
    return &p->turn;
}

static double width_at(tq_problem *p, double lambda) {
    return tq_point_width(&p->geometry, turn_of(p), p->options.penalty, lambda);
}

tq_status tq_set_smoothness(tq_problem *p, double pixels) {
    tq_call *call = &p->context->call;
    if (pixels == 0)
        return TQ_OK;
    TQ_TRY(tq_expect(call, p->is_scanner, "--smooth is for images; with a matrix, use --lambda"));
    p->options.lambda = tq_lambda_for_width(&p->geometry, turn_of(p), p->options.penalty, pixels);
    p->options.lambda_choice = TQ_GIVEN;
    if (p->options.lambda > 0)
        return call->status;
    return tq_fail(
        call, TQ_ERR_USAGE,
        "the detector and the views of %s show no point narrower than %.2f pixels; raise "
        "--smooth to that",
        p->name.text, ceil(100 * width_at(p, TQ_LEAST_HARMONIC_LAMBDA)) / 100);
}

double tq_problem_smoothness(tq_problem *p) {
    return tq_three_digits(width_at(p, p->options.lambda));
}

void tq_report_smoothness(tq_problem *p) {
    if (p->is_scanner && p->options.lambda > 0)
        tq_job_report(p->context, "smooth", tq_json_real(tq_problem_smoothness(p)));
}

tq_response tq_problem_response(tq_problem *p) {
    return tq_response_of(&p->geometry, turn_of(p), p->options.penalty, p->options.lambda);
}
