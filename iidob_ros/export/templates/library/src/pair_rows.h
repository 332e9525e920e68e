/* The QP's rows for pairs of shapes, as in core/safety/pair_rows.py of iidob_ros. */
#ifndef IIDOB_PAIR_ROWS_H
#define IIDOB_PAIR_ROWS_H

#include "program.h"

typedef struct {
  int count;     /* how many rows are built */
  int taken;     /* how many of them the QP has */
  double radius; /* the rows that are not built hold this near to the centre */
  double offset[PAIRS + 1]; /* infinite for a row that the QP has */
  double residual[PAIRS + 1], heap[BATCH + 1];
} pair_rows;

/* Screen around the centre, and build the rows that are not proved. How many those were. */
int pair_rows_build(pair_rows *p, iidob_buffers *b);

/* Whether the built rows that the QP lacks hold at the step, with this slack. */
int pair_rows_hold(pair_rows *p, iidob_buffers *b, const double *slack);

/* Give the QP a batch of the rows that it lacks: those with the least to spare at the step. */
void pair_rows_take(pair_rows *p, iidob_buffers *b);

/* Call after a step, if the margin remembers. */
void pair_rows_remember(const pair_rows *p, iidob_buffers *b);

#endif
