// The controller's Cycle for ctypes. A state is the positions, the velocities and the efforts.
#include "cycle.hpp"

using namespace IIDOB_PACKAGE;

extern "C" {
Cycle *create(bool adds, bool includes) { return new Cycle({adds, includes}); }
void take_over(Cycle *c, const State *state, const Joints *left, Joints *command) {
  *command = c->take_over(*state, *left);
}
void step(Cycle *c, const double *dt, const State *state, const Joints *reference, Joints *command) {
  *command = c->step(*dt, *state, *reference);
}
void resume(Cycle *c, Joints *command) { *command = c->resume(); }
void release(Cycle *c, Joints *command) { *command = c->release(); }
bool is_halted(Cycle *c) { return c->status.halted_by; }
bool had_bad_states(Cycle *c) { return c->status.counts[kBadState]; }
}
