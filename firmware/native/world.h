/* What surrounds a simulated board: a clock, a port, and the pendulum of the `pendulum` preset. */
#ifndef WORLD_H
#define WORLD_H

#define TAU 6.283185307179586

/* Seconds on the real clock. */
double now(void);
/* Print the port of a new pseudo-terminal and return the device's end, which never blocks. */
int open_terminal(void);
/* The angular acceleration. `shake` is the pivot's, which adds to gravity. */
double pendulum(double angle, double speed, double shake, double command);
/* A white angular acceleration, to be held for `step` seconds. */
double disturbance(double step);

#endif
