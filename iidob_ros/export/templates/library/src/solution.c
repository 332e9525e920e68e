#include "solution.h"

#include <string.h>

#include "iidob_filter.h"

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
  memset(ROWS(b) + s->end * INPUTS, 0, (ROW_COUNT - s->end) * INPUTS * sizeof(double));
  for (int i = s->end; i < ROW_COUNT; i++) SLACK(b)[i] = FAR;
  run_way_back(b);
  approach(s, TARGET(b), KEPT_SLACK(b), 0, s->end);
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
  answer found = approach(s, nominal, SLACK(b), OWN_START, s->end);
  if (found == FAILED) return give_up(s);
  if (found == NO_ANSWER) {
    brake(s);
    found = approach(s, STEP(b), SAFE_SLACK(b), OWN_START, s->end);
  }
  run_conclusion(b);
  if (found == ANSWERED) return IIDOB_FILTERED;
  return found == NO_ANSWER ? IIDOB_INFEASIBLE : IIDOB_SOLVER_FAILED;
}

/* Add rows and solve, until the screen proves that the answer meets those left out. */
static int settle(solution *s) {
  iidob_buffers *b = s->buffers;
  run_filter(b);
  if (*OUTCOME(b) == NOT_FINITE) return NO_COMMAND;
  int solved = *OUTCOME(b) != NEEDS_SOLVER, status = *OUTCOME(b) ? IIDOB_FILTERED : IIDOB_NOMINAL;
  s->end = PAIRS_START;
#if PAIRS
  for (s->pairs.count = 0;; solved = 1) {
    const int added = s->end;
    pair_rows_add(&s->pairs, b);
    s->end = PAIRS_START + s->pairs.count;
    if (!solved || !meets(ROWS(b) + added * INPUTS, SLACK(b) + added, s->end - added, STEP(b)))
      status = solve(s);
    if (status >= IIDOB_SOLVER_FAILED || *DISTANCE(b) < s->pairs.radius) return status;
    if (s->screens == 0 || s->end == ROW_COUNT) return give_up(s);
    s->screens--;
    memcpy(CENTRE(b), RATE(b), INPUTS * sizeof(double));
    *DISTANCE(b) = 0;
  }
#else
  return solved ? status : solve(s);
#endif
}

int solution_find(solution *s) {
  iidob_buffers *b = s->buffers;
  s->screens = SCREENS;
  int status = settle(s);
  const double first = *STALENESS(b);
  for (int retake = 0; retake < RETAKES; retake++) {
    if (status == NO_COMMAND || status == IIDOB_SOLVER_FAILED || *STALENESS(b) <= 1) break;
    memcpy(SHIFT(b), NEXT_SHIFT(b), INPUTS * sizeof(double));
    status = settle(s);
  }
  memset(SHIFT(b), 0, INPUTS * sizeof(double));
  const int converging = *STALENESS(b) <= fmax(1, first / 2);
  return status == IIDOB_FILTERED && !converging ? give_up(s) : status;
}
