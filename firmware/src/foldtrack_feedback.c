#include "foldtrack_feedback.h"

#include <math.h>
#include <string.h>

#define LEVELS_PER_PERIOD 8

void ft_feedback_start(ft_feedback *feedback, const ft_control *control)
{
    memset(feedback, 0, sizeof *feedback);
    feedback->control = *control;
    feedback->share = 1.0f / control->samples;
    feedback->steering.mode = FT_FREE;
}

void ft_steer(ft_feedback *feedback, const ft_steering *steering, float frequency)
{
    const ft_control *control = &feedback->control;
    bool switching = steering->mode != feedback->steering.mode;
    bool tracking = steering->mode == FT_TRACK;
    float time = tracking ? control->derivative_time : control->capture_derivative_time;
    feedback->gain = tracking ? control->gain : control->capture_gain;
    if (steering->mode == FT_FREE) feedback->gain = 0;
    feedback->lead = time * frequency * control->samples;
    memcpy(feedback->old_reference, feedback->steering.reference, sizeof feedback->old_reference);
    feedback->steering = *steering;
    feedback->gliding = !switching;
    feedback->fading = switching && steering->mode != FT_FREE;
    feedback->old_command = feedback->command;
    feedback->level_left = 0;
}

/* A row of Q_N: 1, cos ωt, sin ωt, ..., cos Nωt, sin Nωt. */
static void fill_basis(float *basis, uint8_t harmonics, float phase)
{
    basis[0] = 1;
    if (!harmonics) return;
    basis[1] = cosf(phase);
    basis[2] = sinf(phase);
    for (int i = 3; i < 2 * harmonics; i += 2) {
        basis[i] = basis[i - 2] * basis[1] - basis[i - 1] * basis[2];
        basis[i + 1] = basis[i - 1] * basis[1] + basis[i - 2] * basis[2];
    }
}

static float synthesise(const float *coefficients, const float *basis, uint8_t harmonics)
{
    float sum = coefficients[0];
    for (int i = 1; i <= 2 * harmonics; i++) sum += coefficients[i] * basis[i];
    return sum;
}

/* d(t) = (1 − R)·d(t − T) + R·(e − Q_N P_N e)(t − T), for the offset e = φ − r and with P_N over
   the period up to t − T */
static float projected_delay(ft_feedback *feedback, uint16_t slot, float offset, const float *basis)
{
    const ft_control *control = &feedback->control;
    float change = offset - feedback->window[slot];
    float delayed = feedback->delayed[slot];
    float relaxation = feedback->steering.mode == FT_TRACK ? control->relaxation : 1;
    feedback->window[slot] = offset;
    for (int i = 0; i <= 2 * control->harmonics; i++) {
        float weight = i ? 2 * feedback->share * basis[i] : feedback->share;
        feedback->sliding[i] += change * weight;
        feedback->fresh[i] += offset * weight;
    }
    /* In single precision a sliding sum would drift overnight, so each period renews it. */
    if (slot + 1 == control->samples) {
        memcpy(feedback->sliding, feedback->fresh, sizeof feedback->sliding);
        memset(feedback->fresh, 0, sizeof feedback->fresh);
    }
    offset -= synthesise(feedback->sliding, basis, control->harmonics);
    feedback->delayed[slot] += relaxation * (offset - delayed);
    return delayed;
}

/* The top bit of Marsaglia's xorshift32, held for an eighth of a period. */
static float probe(ft_feedback *feedback)
{
    uint32_t *state = &feedback->steering.probe_seed;
    if (!feedback->level_left) {
        *state ^= *state << 13;
        *state ^= *state >> 17;
        *state ^= *state << 5;
        feedback->level_left = feedback->control.samples / LEVELS_PER_PERIOD;
    }
    feedback->level_left--;
    return *state >> 31 ? feedback->steering.probe : -feedback->steering.probe;
}

float ft_command(ft_feedback *feedback, uint16_t slot, float response)
{
    const ft_control *control = &feedback->control;
    float basis[FT_MOST_COEFFICIENTS], reference, error, change, command;
    float remaining = (float)(control->samples - 1 - slot) * feedback->share;
    fill_basis(basis, control->harmonics, FT_TAU * feedback->share * slot);
    reference = synthesise(feedback->steering.reference, basis, control->harmonics);
    if (feedback->gliding) {
        float old = synthesise(feedback->old_reference, basis, control->harmonics);
        reference += remaining * (old - reference);
    }
    error = response - reference;
    if (control->ptdf) {
        float delayed = projected_delay(feedback, slot, error, basis);
        if (feedback->steering.mode == FT_TRACK) error -= delayed;
    }
    change = feedback->fading && slot == 0 ? 0 : error - feedback->error;
    feedback->error = error;
    if (control->rotating) error -= FT_TAU * floorf(error * (1 / FT_TAU) + 0.5f);
    command = -feedback->gain * (error + feedback->lead * change);
    if (feedback->fading) command += remaining * (feedback->old_command - command);
    feedback->command = command;
    if (slot + 1 == control->samples) feedback->gliding = feedback->fading = false;
    return command + probe(feedback);
}
