#include "world.h"

#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>

#define LENGTH 0.28
#define DAMPING 0.15
#define GRAVITY 9.81
#define DISTURBANCE 0.0036

double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void require(int success)
{
    if (success) return;
    perror("no pseudo-terminal");
    exit(1);
}

int open_terminal(void)
{
    struct termios settings;
    int terminal = posix_openpt(O_RDWR | O_NOCTTY);
    int far_end; /* held open, so that hosts can come and go without a hang-up */
    require(terminal >= 0 && !grantpt(terminal) && !unlockpt(terminal));
    far_end = open(ptsname(terminal), O_RDWR | O_NOCTTY);
    require(far_end >= 0 && !tcgetattr(far_end, &settings));
    cfmakeraw(&settings);
    require(!tcsetattr(far_end, TCSANOW, &settings) && !fcntl(terminal, F_SETFL, O_NONBLOCK));
    setvbuf(stdout, NULL, _IOLBF, 0);
    puts(ptsname(terminal));
    return terminal;
}

double pendulum(double angle, double speed, double shake, double command)
{
    return (command - (GRAVITY + shake) * sin(angle)) / LENGTH - DAMPING * speed;
}

double disturbance(double step)
{
    return DISTURBANCE * sqrt(12 / step) * (drand48() - 0.5);
}
