/* The device's side of foldtrack's serial protocol, in C99.
 *
 * A board defines the ft_board_ functions, calls ft_init once, and then, from its main loop and
 * never from an interrupt: ft_receive for each byte, ft_sample for each tick, and ft_poll.
 */
#ifndef FOLDTRACK_H
#define FOLDTRACK_H

#ifdef __cplusplus
extern "C" {
#endif

#include "foldtrack_decoder.h"
#include "foldtrack_feedback.h"
#include "foldtrack_wire.h"

#define FT_VERSION 1

typedef enum {
    FT_BOOTED,
    FT_ARMED,
    FT_LISTENING,
    FT_STOPPED,
    FT_WATCHDOG,
    FT_FAULT,
    FT_NOT_READY,
    FT_REFUSED_SETTINGS,
    FT_REFUSED_LAW,
    FT_REFUSED_CONSTANTS
} ft_state;

/* What a board is. No host can take the outputs beyond these limits. */
typedef struct {
    const char *name;
    uint8_t counter_bits;
    uint32_t encoder_counts; /* in a turn; 0 for an analogue sensor */
    float resolution;        /* response units in a count of an analogue sensor */
    float command_limit, amplitude_limit;
    float lowest_rate, highest_rate; /* samples a second */
    bool lockstep;                   /* for a simulation that waits for the host's answers */
} ft_identity;

typedef struct {
    float amplitude, frequency;
    float constants[2]; /* as named to ft_board_accepts, and not clamped */
} ft_parameters;

typedef struct {
    uint16_t at;
    ft_parameters parameters;
    ft_steering steering;
} ft_change;

/* Everything that belongs to one arming. Sample numbers wrap. */
typedef struct {
    uint16_t number, samples, latency, watchdog;
    float command_limit, amplitudes[2], frequencies[2];
    bool closes_loop, started;
    ft_parameters parameters;
    uint32_t fed;            /* when the last valid command came */
    uint16_t sample, slot;   /* of the next sample */
    uint16_t answered, late; /* the first sample without an answer; late commands so far */
    float phase, held, queue[FT_QUEUE];
    bool queued[FT_QUEUE];
    ft_change changes[FT_CHANGES];
    uint8_t changes_accepted, changes_made;
    ft_steering next_steering;
    uint32_t counts[FT_BATCH];
    float commands[FT_BATCH];
    uint8_t batched;
    ft_decoder decoder;
    ft_feedback feedback;
} ft_run;

typedef struct {
    const ft_identity *identity;
    ft_state state;
    ft_parser parser;
    ft_run run;
} ft_device;

/* `identity` must outlive the device. */
void ft_init(ft_device *device, const ft_identity *identity);
void ft_receive(ft_device *device, uint8_t byte);
/* A tick of the sample clock, with the counter as latched then; NULL if it was missed. */
void ft_sample(ft_device *device, const uint32_t *count);
/* The watchdog. It acts as promptly as this is called. */
void ft_poll(ft_device *device);
/* Disarm and end the host's run, as for an emergency stop. */
void ft_fault(ft_device *device);

/* Milliseconds, which may wrap. */
uint32_t ft_board_millis(void);
/* Send one frame. Drop it rather than wait for a host that does not read. */
void ft_board_send(const uint8_t *bytes, size_t length);
/* Start the sample clock, or change its rate without a jump. 0 stops it and discards its ticks. */
void ft_board_clock(float samples_a_second);
/* Drive the outputs until the next call. `phase` is that of the latest sample, in [0, 2π). */
void ft_board_drive(const ft_parameters *parameters, float phase, float command);
/* Turn the forcing and the command off. */
void ft_board_off(void);
/* Whether the sensor knows its zero. */
bool ft_board_ready(void);
/* Whether the board can vary the one or two constants in this text, such as "load,damping". */
bool ft_board_accepts(const char *constants, size_t length);

#ifdef __cplusplus
}
#endif

#endif
