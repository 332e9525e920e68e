#include "pair_rows.h"

#if PAIRS
/* The greatest of the `count` least numbers. A heap bounds the work, whatever their order. */
static double greatest_of_least(const double *numbers, int count, double *heap) {
  for (int i = 0; i < count; i++) heap[i] = INFINITY;
  for (int i = 0; i < PAIRS; i++) {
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

void pair_rows_add(pair_rows *p, iidob_buffers *b) {
  double *clearance = CLEARANCE(b), limit = INFINITY;
  int64_t *members = MEMBERS(b);
  const int before = p->count, left = ROW_COUNT - PAIRS_START - before;
  const int room = left < BATCH ? left : BATCH;
  int wanted = 0;

  run_screen(b);
  for (int i = 0; i < before; i++) clearance[members[i]] = INFINITY;
  for (int i = 0; i < PAIRS; i++) wanted += clearance[i] <= NEAR;
  if (wanted > room) limit = greatest_of_least(clearance, room + 1, p->heap);

  double radius = INFINITY;
  for (int i = 0; i < PAIRS; i++) {
    if (clearance[i] <= NEAR && clearance[i] < limit)
      members[p->count++] = i;
    else if (clearance[i] < radius)
      radius = clearance[i];
  }
  p->radius = radius;
  b->first = before;
  b->end = p->count;
  if (p->count > before) run_pair_rows(b);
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
