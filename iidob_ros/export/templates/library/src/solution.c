#include "solution.h"

#include <string.h>

#include "iidob_filter.h"

#define UNSOLVED (-2) /* in place of a status: the closed form gave no answer */

static int end_of_rows(const solution *s) { return PAIRS_START + s->pairs.taken; }

/* Make the step the nearest to `target` that meets these rows, if there is one. */
static answer approach(solution *s, const double *target, const double *slack, int first, int end) {
  double *rows = ROWS(s->buffers), y[INPUTS];
  for (int i = first; i < end; i++) s->shifted[i] = slack[i] + dot(rows + i * INPUTS, target);
  const answer found =
      solver_solve(s->solver, rows + first * INPUTS, s->shifted + first, end - first, y);
  if (found == ANSWERED)
    for (int j = 0; j < INPUTS; j++) STEP(s->buffers)[j] = target[j] + y[j];
  return found;
}

/* Each part that fails leaves the step of the part before. */
static void brake(solution *s) {
  iidob_buffers *b = s->buffers;
  memcpy(STEP(b), TO_BRAKE(b), INPUTS * sizeof(double));
  approach(s, STEP(b), SLACK(b), LIMITS_START, PAIRS_START);
#if PAIRS
  pair_rows_take(&s->pairs, b);
#endif
  memset(ROWS(b) + end_of_rows(s) * INPUTS, 0, (ROW_COUNT - end_of_rows(s)) * INPUTS * sizeof(double));
  for (int i = end_of_rows(s); i < ROW_COUNT; i++) SLACK(b)[i] = FAR;
  run_way_back(b);
  approach(s, TARGET(b), KEPT_SLACK(b), 0, end_of_rows(s));
}

static int give_up(solution *s) {
  brake(s);
  run_conclusion(s->buffers);
  return IIDOB_SOLVER_FAILED;
}

/* The nearest command that meets the rows. Braking as planned yields to the guarantee. */
static int solve(solution *s) {
  static const double nominal[INPUTS];
  iidob_buffers *b = s->buffers;
  s->solves--;
  answer found = approach(s, nominal, SLACK(b), OWN_START, end_of_rows(s));
  if (found == FAILED) return give_up(s);
  if (found == NO_ANSWER) {
    brake(s);
    s->yielded = 1;
    found = approach(s, STEP(b), SAFE_SLACK(b), OWN_START, end_of_rows(s));
  }
  run_conclusion(b);
  if (found == ANSWERED) return IIDOB_FILTERED;
  return found == NO_ANSWER ? IIDOB_INFEASIBLE : IIDOB_SOLVER_FAILED;
}

/* Add rows and solve, until the answer is known to meet those that are left out. */
static int settle(solution *s) {
  iidob_buffers *b = s->buffers;
  run_filter(b);
  if (*OUTCOME(b) == NOT_FINITE) return NO_COMMAND;
  int status = *OUTCOME(b) == NEEDS_SOLVER ? UNSOLVED : *OUTCOME(b) ? IIDOB_FILTERED : IIDOB_NOMINAL;
#if PAIRS
  pair_rows *pairs = &s->pairs;
  pairs->count = pairs->taken = s->yielded = 0;
  s->built += pair_rows_build(pairs, b);
  while (status < IIDOB_SOLVER_FAILED) {
    const double *slack = s->yielded ? BUILT_SAFE_SLACK(b) : BUILT_SLACK(b);
    if (status == UNSOLVED || !pair_rows_hold(pairs, b, slack)) {
      if (s->solves == 0 || end_of_rows(s) == ROW_COUNT) return give_up(s);
      pair_rows_take(pairs, b);
      status = solve(s);
    } else if (*DISTANCE(b) < pairs->radius) {
      break;
    } else if (s->screens > 0) {
      s->screens--;
      memcpy(CENTRE(b), RATE(b), INPUTS * sizeof(double));
      *DISTANCE(b) = 0;
      s->built += pair_rows_build(pairs, b);
    } else {
      return give_up(s);
    }
  }
  return status;
#else
  return status == UNSOLVED ? solve(s) : status;
#endif
}

int solution_find(solution *s) {
  iidob_buffers *b = s->buffers;
  s->screens = SCREENS;
  s->solves = SOLVES;
  s->built = 0;
  int status = settle(s);
  const double first = *STALENESS(b);
  for (int retake = 0; retake < RETAKES; retake++) {
    if (status == NO_COMMAND || status == IIDOB_SOLVER_FAILED) break;
    if (*STALENESS(b) <= 1 || s->built > ALLOWANCE) break;
    memcpy(SHIFT(b), NEXT_SHIFT(b), INPUTS * sizeof(double));
    status = settle(s);
  }
  memset(SHIFT(b), 0, INPUTS * sizeof(double));
  const int converging = *STALENESS(b) <= fmax(1, first / 2);
  return (status == IIDOB_NOMINAL || status == IIDOB_FILTERED) && !converging ? give_up(s) : status;
}
