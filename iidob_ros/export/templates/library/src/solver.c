/* DAQP, on memory that is set up once. Our problem in -y is its own inner form. */
#include "solver.h"

#include <daqp/api.h>
#include <stdlib.h>
#include <string.h>

#include "program.h"

#define DAQP_SAYS_INFEASIBLE (-1) /* whose name differs between its releases */

struct solver {
  DAQPWorkspace work;
  DAQPProblem largest;
  double rows[ROW_COUNT * INPUTS], upper[ROW_COUNT], lower[ROW_COUNT];
  int sense[ROW_COUNT];
};

solver *solver_create(void) {
  solver *s = calloc(1, sizeof *s);
  if (!s) return NULL;
  for (int i = 0; i < ROW_COUNT; i++) {
    s->rows[i * INPUTS] = s->upper[i] = 1;
    s->lower[i] = -1e30;
  }
  s->largest = (DAQPProblem){.n = INPUTS, .m = ROW_COUNT, .A = s->rows, .bupper = s->upper,
                             .blower = s->lower, .sense = s->sense};
  if (setup_daqp(&s->largest, &s->work, NULL) < 0) {
    free(s);
    return NULL;
  }
  s->work.settings->iter_limit = ITERATIONS;
  return s;
}

void solver_destroy(solver *s) {
  if (!s) return;
  free_daqp_workspace(&s->work);
  free_daqp_ldp(&s->work);
  free(s);
}

static double tolerance(double length) { return TOLERANCE + RELATIVE_TOLERANCE * length; }

double dot(const double *row, const double *y) {
  double sum = 0;
  for (int j = 0; j < INPUTS; j++) sum += row[j] * y[j];
  return sum;
}

int meets(const double *rows, const double *slack, int count, const double *y) {
  const double length = sqrt(dot(y, y));
  for (int i = 0; i < count; i++)
    if (!(dot(rows + i * INPUTS, y) + slack[i] >= -tolerance(length))) return 0;
  return length < INFINITY;
}

answer solver_solve(solver *s, double *rows, double *slack, int count, double *y) {
  DAQPWorkspace *work = &s->work;
  double *const own_rows = work->M, *const own_upper = work->dupper, violation = 0;
  for (int i = 0; i < count; i++)
    if (-slack[i] > violation) violation = -slack[i];
  work->settings->primal_tol = tolerance(violation) / 10;
  work->M = rows;
  work->dupper = slack;
  work->m = count;
  memset(work->sense, 0, count * sizeof *work->sense);
  reset_daqp_workspace(work);
  const int flag = daqp_ldp(work);
  work->M = own_rows;
  work->dupper = own_upper;
  for (int j = 0; j < INPUTS; j++) y[j] = -work->u[j];
  if (flag > 0 && meets(rows, slack, count, y)) return ANSWERED;
  return flag == DAQP_SAYS_INFEASIBLE ? NO_ANSWER : FAILED;
}
