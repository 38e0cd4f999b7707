/* The core on a board made of text, for tests and fuzzing.
 *
 *   script [COUNTER_BITS ENCODER_COUNTS RESOLUTION]
 *   in:  rx HEX | sample COUNT | lost | wait MS | ready 0/1 | fault | echo
 *   out: tx HEX | clock RATE | drive AMPLITUDE FREQUENCY PHASE COMMAND | off | echo
 *
 * It aborts if the core ever asks for more than the board allows.
 */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "foldtrack.h"

static ft_identity identity = {"script", 32, 65536, 0, 20, 0.1f, 0.01f, 10000, false};
static ft_device device;
static uint32_t millis = UINT32_MAX - 100; /* every test crosses the wrap */
static bool ready = true;

uint32_t ft_board_millis(void) { return millis; }
bool ft_board_ready(void) { return ready; }
void ft_board_off(void) { puts("off"); }

bool ft_board_accepts(const char *constants, size_t length)
{
    return length == 7 && !memcmp(constants, "damping", length);
}

void ft_board_send(const uint8_t *bytes, size_t length)
{
    assert(length <= FT_MOST_SENT);
    printf("tx ");
    while (length--) printf("%02x", *bytes++);
    puts("");
}

void ft_board_clock(float rate)
{
    assert(rate == 0 || (rate >= identity.lowest_rate && rate <= identity.highest_rate));
    printf("clock %.9g\n", rate);
}

void ft_board_drive(const ft_parameters *parameters, float phase, float command)
{
    assert(device.state == FT_ARMED);
    assert(parameters->amplitude >= 0 && parameters->amplitude <= identity.amplitude_limit);
    assert(command >= -identity.command_limit && command <= identity.command_limit);
    assert(phase >= 0 && phase < FT_TAU);
    printf("drive %.9g %.9g %.9g %.9g\n", parameters->amplitude, parameters->frequency, phase,
           command);
}

static void obey(const char *line)
{
    unsigned long number;
    if (!strncmp(line, "rx ", 3)) {
        for (line += 3; line[0] && line[1]; line += 2) {
            char digits[] = {line[0], line[1], 0};
            ft_receive(&device, (uint8_t)strtoul(digits, NULL, 16));
        }
    } else if (sscanf(line, "sample %lu", &number) == 1) {
        uint32_t count = (uint32_t)number;
        ft_sample(&device, &count);
    } else if (sscanf(line, "wait %lu", &number) == 1) {
        millis += (uint32_t)number;
        ft_poll(&device);
    } else if (sscanf(line, "ready %lu", &number) == 1) {
        ready = number;
    } else if (!strcmp(line, "lost\n")) {
        ft_sample(&device, NULL);
    } else if (!strcmp(line, "fault\n")) {
        ft_fault(&device);
    } else {
        assert(!strcmp(line, "echo\n"));
        puts("echo");
        fflush(stdout);
    }
}

int main(int count, char **arguments)
{
    char *line = NULL;
    size_t room = 0;
    if (count == 4) {
        identity.counter_bits = (uint8_t)atoi(arguments[1]);
        identity.encoder_counts = (uint32_t)atol(arguments[2]);
        identity.resolution = (float)atof(arguments[3]);
    }
    ft_init(&device, &identity);
    while (getline(&line, &room, stdin) > 0) obey(line);
    free(line);
    return 0;
}
