/* From raw counts to the response, as foldtrack/methods/signals/decoding.py does it. */
#ifndef FOLDTRACK_DECODER_H
#define FOLDTRACK_DECODER_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint16_t samples; /* in a period */
    int8_t winding;
    uint8_t counter_bits;
    uint32_t encoder_counts;
    float count_size;
    float response_scale;
} ft_sensor;

/* Counts are unsigned so that they may wrap, and stand for signed numbers. */
typedef struct {
    ft_sensor sensor;
    uint32_t per_period, origin, position, velocity, guesses;
    float per_sample, floor, usual_miss;
    uint8_t readings;
} ft_decoder;

void ft_decoder_start(ft_decoder *decoder, const ft_sensor *sensor);
/* The response at sample `slot` of the period. `count` is NULL if the sample was lost. */
float ft_decode(ft_decoder *decoder, uint16_t slot, const uint32_t *count);

#endif
