#include "pair_rows.h"

#include <string.h>

#include "solver.h"

#if PAIRS
/* The greatest of the `count` least numbers. A heap bounds the work, whatever their order. */
static double greatest_of_least(const double *numbers, int total, int count, double *heap) {
  for (int i = 0; i < count; i++) heap[i] = INFINITY;
  for (int i = 0; i < total; i++) {
    if (!(numbers[i] < heap[0])) continue;
    int place = 0;
    for (int child = 1; child < count; child = 2 * place + 1) {
      if (child + 1 < count && heap[child + 1] > heap[child]) child++;
      if (heap[child] <= numbers[i]) break;
      heap[place] = heap[child];
      place = child;
    }
    heap[place] = numbers[i];
  }
  return heap[0];
}

int pair_rows_build(pair_rows *p, iidob_buffers *b) {
  double *clearance = CLEARANCE(b), radius = INFINITY;
  b->first = b->end = p->count;
  run_screen(b);
  for (int i = 0; i < p->count; i++) clearance[MEMBERS(b)[i]] = INFINITY;
  for (int i = 0; i < PAIRS; i++) {
    if (clearance[i] <= NEAR) {
      p->offset[b->end] = 0;
      MEMBERS(b)[b->end++] = i;
    } else if (clearance[i] < radius) {
      radius = clearance[i];
    }
  }
  p->radius = radius;
  p->count = (int)b->end;
  if (b->end > b->first) run_pair_rows(b);
  return (int)(b->end - b->first);
}

int pair_rows_hold(pair_rows *p, iidob_buffers *b, const double *slack) {
  if (p->count == p->taken) return 1;
  for (int i = 0; i < p->count; i++) p->residual[i] = slack[i] + p->offset[i];
  return meets(BUILT_ROWS(b), p->residual, p->count, STEP(b));
}

static void take_one(pair_rows *p, iidob_buffers *b, int row) {
  const int place = PAIRS_START + p->taken++;
  memcpy(ROWS(b) + place * INPUTS, BUILT_ROWS(b) + row * INPUTS, INPUTS * sizeof(double));
  SLACK(b)[place] = BUILT_SLACK(b)[row];
  SAFE_SLACK(b)[place] = BUILT_SAFE_SLACK(b)[row];
  GAP(b)[place] = BUILT_GAP(b)[row];
  p->offset[row] = INFINITY;
}

void pair_rows_take(pair_rows *p, iidob_buffers *b) {
  const int room = (int)fmin(BATCH, fmin(ROW_COUNT - PAIRS_START, p->count) - p->taken);
  const int end = p->taken + room;
  if (room == p->count) {
    for (int i = 0; i < room; i++) take_one(p, b, i);
  } else if (room > 0) {
    for (int i = 0; i < p->count; i++) {
      const double residual = dot(BUILT_ROWS(b) + i * INPUTS, STEP(b)) + BUILT_SLACK(b)[i];
      p->residual[i] = (residual > -FAR ? residual : -FAR) + p->offset[i];
    }
    const double edge = greatest_of_least(p->residual, p->count, room, p->heap);
    for (int i = 0; i < p->count; i++)
      if (p->residual[i] < edge) take_one(p, b, i);
    for (int i = 0; i < p->count && p->taken < end; i++)
      if (p->residual[i] == edge) take_one(p, b, i);
  }
}
#endif

#if REMEMBERS
void pair_rows_remember(const pair_rows *p, iidob_buffers *b) {
  double *last = MEMBER_TABLE(b) + MEMBER_LAST;
  b->first = 0;
  b->end = p->count;
  run_pair_memories(b);
  for (int i = 0; i < PAIRS; i++) last[i * MEMBER_SIZE] = 0;
  for (int i = 0; i < p->count; i++) last[MEMBERS(b)[i] * MEMBER_SIZE] = MEMORIES(b)[i];
}
#endif
