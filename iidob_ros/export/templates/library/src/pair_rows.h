/* The QP's rows for pairs of shapes, as in core/safety/pair_rows.py of iidob_ros. */
#ifndef IIDOB_PAIR_ROWS_H
#define IIDOB_PAIR_ROWS_H

#include "program.h"

typedef struct {
  int count;     /* how many rows are built */
  double radius; /* the others hold this near to the centre */
  double heap[BATCH + 1];
} pair_rows;

/* Screen around the centre, and build a batch of the nearest rows. */
void pair_rows_add(pair_rows *p, iidob_buffers *b);

/* Call after a step, if the margin remembers. */
void pair_rows_remember(const pair_rows *p, iidob_buffers *b);

#endif
