/* The PD controller round the ptdf or fourier law, as methods/control/feedback.py has it. */
#ifndef FOLDTRACK_FEEDBACK_H
#define FOLDTRACK_FEEDBACK_H

#include <stdbool.h>
#include <stdint.h>

#include "foldtrack_config.h"

#define FT_TAU 6.28318530718f

typedef enum { FT_UNSTEERED, FT_FREE, FT_CAPTURE, FT_TRACK } ft_mode;

typedef struct {
    uint16_t samples; /* in a period */
    uint8_t harmonics;
    bool ptdf, rotating;
    float gain, derivative_time, capture_gain, capture_derivative_time, relaxation;
} ft_control;

typedef struct {
    uint8_t mode;
    float probe;
    uint32_t probe_seed;
    float reference[FT_MOST_COEFFICIENTS];
} ft_steering;

typedef struct {
    ft_control control;
    ft_steering steering; /* its seed moves on as the probe's state */
    float old_reference[FT_MOST_COEFFICIENTS];
    float share, gain, lead, error, command, old_command;
    bool gliding, fading;
    uint16_t level_left;
    /* ptdf: the last period, the delayed signal, and the Fourier coefficients of both the
       sliding window and the period so far */
    float window[FT_MOST_SAMPLES], delayed[FT_MOST_SAMPLES];
    float sliding[FT_MOST_COEFFICIENTS], fresh[FT_MOST_COEFFICIENTS];
} ft_feedback;

void ft_feedback_start(ft_feedback *feedback, const ft_control *control);
/* Take new orders, between two periods. */
void ft_steer(ft_feedback *feedback, const ft_steering *steering, float frequency);
/* The answer to sample `slot` of the period, before the command limit. */
float ft_command(ft_feedback *feedback, uint16_t slot, float response);

#endif
