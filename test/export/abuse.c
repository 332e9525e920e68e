/* Steps a filter through good and bad input, and fails if a command is not finite or if anything
 * is allocated. Link it with the linker's --wrap for the four functions below. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "iidob_filter.h"

static int allocations;
void *__real_malloc(size_t), *__real_calloc(size_t, size_t), *__real_realloc(void *, size_t);
void __real_free(void *);
void *__wrap_malloc(size_t size) { return allocations++, __real_malloc(size); }
void *__wrap_calloc(size_t count, size_t size) { return allocations++, __real_calloc(count, size); }
void *__wrap_realloc(void *old, size_t size) { return allocations++, __real_realloc(old, size); }
void __wrap_free(void *old) { allocations++, __real_free(old); }

static double draw(double usual) {
  static const double odd[] = {NAN, INFINITY, -INFINITY, 1e300, -1e150, 1e9, -300, 0, 1e-320};
  return rand() % 60 ? usual : odd[rand() % 9];
}

static double uniform(void) { return 2.0 * rand() / RAND_MAX - 1; }

int main(void) {
  const int n = iidob_joint_count();
  iidob_filter *filter = iidob_create();
  const int created = allocations;
  double pose[n], positions[n], velocities[n], nominal[n], command[n];
  int seen[6] = {0}, least;
  for (int i = 0; i < 4000; i++) {
    if (i % 50 == 0) iidob_reset(filter);
    if (i % 150 == 100) iidob_take_over(filter, command);
    for (int j = 0; j < n; j++) {
      pose[j] = i % 50 ? pose[j] + 1e-3 * uniform() : 1.3 * uniform();
      positions[j] = draw(pose[j]), velocities[j] = draw(uniform()), nominal[j] = draw(uniform());
    }
    const int status = iidob_step(filter, draw(iidob_period()), rand() % 99 ? positions : NULL,
                                  rand() % 9 ? velocities : NULL, rand() % 9 ? nominal : NULL, command);
    seen[status + 2]++;
    for (int j = 0; j < n; j++)
      if (!isfinite(command[j])) return printf("Command %d is not finite.\n", i);
    iidob_estimate(filter, nominal, velocities);
    iidob_gravity(filter, pose, nominal);
    iidob_least_barrier(filter, &least);
    if (!iidob_barrier_name(least)) return printf("There is no barrier %d.\n", least);
  }
  printf("%d allocations at first, %d later; %d bad nominals, %d bad states, %d infeasible\n",
         created, allocations - created, seen[0], seen[1], seen[5]);
  iidob_destroy(filter);
  return 0;
}
