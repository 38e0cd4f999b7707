/* The core with a simulated pendulum, that of the `pendulum` preset, on a pseudo-terminal.
 *
 *   pendulum [--lockstep]
 *
 * It prints the port, and then a line whenever the outputs go on or off.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

#include "foldtrack.h"
#include "world.h"

#define COUNTS 65536
/* In lockstep the plant stands still while the host is busy, so the watchdog may run slow. */
#define LOCKSTEP_SLOWDOWN 40

static ft_identity identity = {"foldtrack C core", 32, COUNTS, 0, 20, 0.1f, 1, 10000, false};
static ft_device device;
static int terminal;
static double interval, last_tick, angle, speed;
static bool driven;
static struct {
    double amplitude, omega, phase, command;
} drive;

uint32_t ft_board_millis(void)
{
    return (uint32_t)(uint64_t)(now() * 1000 / (identity.lockstep ? LOCKSTEP_SLOWDOWN : 1));
}

bool ft_board_ready(void) { return true; }

bool ft_board_accepts(const char *constants, size_t length)
{
    (void)constants, (void)length;
    return false;
}

void ft_board_send(const uint8_t *bytes, size_t length)
{
    ssize_t sent = write(terminal, bytes, length);
    (void)sent; /* like a UART, this drops what nobody reads */
}

void ft_board_clock(float rate)
{
    if (interval == 0) { /* each run finds the pendulum at rest */
        last_tick = now();
        angle = speed = 0;
    }
    interval = rate > 0 ? 1.0 / rate : 0;
}

void ft_board_drive(const ft_parameters *parameters, float phase, float command)
{
    if (!driven) puts("armed");
    driven = true;
    drive.amplitude = parameters->amplitude;
    drive.omega = TAU * parameters->frequency;
    drive.phase = phase;
    drive.command = command;
}

void ft_board_off(void)
{
    if (driven && device.state == FT_WATCHDOG) {
        printf("disarmed: watchdog, %lu ms without commands\n",
               (unsigned long)(ft_board_millis() - device.run.fed));
    } else if (driven) {
        puts("disarmed: stop");
    }
    driven = false;
    memset(&drive, 0, sizeof drive);
}

static double acceleration(double time, double x, double v)
{
    double shake = drive.omega * drive.omega * drive.amplitude;
    return pendulum(x, v, shake * sin(drive.phase + drive.omega * time), drive.command);
}

/* A Runge-Kutta step to the next sample. */
static void tick(void)
{
    double step = interval, half = step / 2;
    double noise = disturbance(step);
    double v1 = speed, a1 = acceleration(0, angle, v1) + noise;
    double v2 = v1 + half * a1, a2 = acceleration(half, angle + half * v1, v2) + noise;
    double v3 = v1 + half * a2, a3 = acceleration(half, angle + half * v2, v3) + noise;
    double v4 = v1 + step * a3, a4 = acceleration(step, angle + step * v3, v4) + noise;
    uint32_t count;
    angle += step / 6 * (v1 + 2 * (v2 + v3) + v4);
    speed += step / 6 * (a1 + 2 * (a2 + a3) + a4);
    last_tick += step;
    count = (uint32_t)llround(angle / TAU * COUNTS);
    ft_sample(&device, &count);
}

static double until_tick(void)
{
    const ft_run *run = &device.run;
    int ahead = run->closes_loop ? run->samples : run->latency + 1;
    if (interval == 0) return INFINITY;
    if (!identity.lockstep) return last_tick + interval - now();
    return (uint16_t)(run->sample - run->answered) < ahead ? 0 : INFINITY;
}

int main(int count, char **arguments)
{
    identity.lockstep = count == 2 && !strcmp(arguments[1], "--lockstep");
    if (count > 1 && !identity.lockstep) {
        fputs("usage: pendulum [--lockstep]\n", stderr);
        return 2;
    }
    terminal = open_terminal();
    ft_init(&device, &identity);
    for (;;) {
        uint8_t bytes[4096];
        ssize_t length;
        fd_set readable;
        struct timeval wait = {0, (suseconds_t)(1e6 * fmax(0, fmin(until_tick(), 0.001)))};
        FD_ZERO(&readable);
        FD_SET(terminal, &readable);
        select(terminal + 1, &readable, NULL, NULL, &wait);
        length = read(terminal, bytes, sizeof bytes);
        for (ssize_t i = 0; i < length; i++) ft_receive(&device, bytes[i]);
        ft_poll(&device);
        if (until_tick() <= 0) tick();
    }
}
