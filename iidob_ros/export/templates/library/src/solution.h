/* From the estimate and the nominal command to the safe one, as in core/safety/solution.py of
 * iidob_ros. The work is bounded by RETAKES, SCREENS, SOLVES, ALLOWANCE and ITERATIONS. */
#ifndef IIDOB_SOLUTION_H
#define IIDOB_SOLUTION_H

#include "pair_rows.h"
#include "program.h"
#include "solver.h"

#define NO_COMMAND (-1) /* in place of a status: a number was not finite */

typedef struct {
  iidob_buffers *buffers;
  solver *solver;
  pair_rows pairs;
  int screens, solves; /* that this step has left */
  int built;           /* how many rows it has built */
  int yielded;         /* braking as planned has yielded to the guarantee */
  double shifted[ROW_COUNT];
} solution;

/* The status. The command is in COMMAND. */
int solution_find(solution *s);

#endif
