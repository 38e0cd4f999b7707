#include "foldtrack_decoder.h"

/* A reading is a glitch if it misses the extrapolation by this many response scales ... */
#define GLITCH_FLOOR 0.01f
/* ... plus this many times the usual miss. */
#define GLITCH_FACTOR 8
/* Guesses in a row that are as good as readings. A jump that outlasts them is real. */
#define TRUSTED_GUESSES 2

void ft_decoder_start(ft_decoder *decoder, const ft_sensor *sensor)
{
    *decoder = (ft_decoder){.sensor = *sensor};
    decoder->per_period = (uint32_t)sensor->winding * sensor->encoder_counts;
    decoder->per_sample = (float)(int32_t)decoder->per_period / sensor->samples;
    decoder->floor = GLITCH_FLOOR * sensor->response_scale / sensor->count_size;
    decoder->usual_miss = decoder->floor;
}

/* Division that rounds down, which C's does not. */
static uint32_t quotient(uint32_t dividend, uint32_t divisor)
{
    if (divisor <= 1) return dividend;
    return (int32_t)dividend < 0 ? ~(~dividend / divisor) : dividend / divisor;
}

/* Take the position from the first reading and the velocity from the second. */
static uint32_t acquire(ft_decoder *decoder, uint32_t position, uint32_t miss)
{
    if (decoder->readings++) {
        decoder->velocity = quotient(miss, decoder->guesses + 1);
    } else if (decoder->per_period) {
        uint32_t turn = decoder->sensor.encoder_counts;
        uint32_t whole_turns = quotient(position, turn) * turn;
        decoder->origin += whole_turns;
        position -= whole_turns;
    }
    decoder->guesses = 0;
    return position;
}

static uint32_t correct(ft_decoder *decoder, uint32_t position, uint32_t count)
{
    uint32_t half = (uint32_t)1 << (decoder->sensor.counter_bits - 1);
    uint32_t miss = ((count - decoder->origin - position + half) & (2 * half - 1)) - half;
    float size = (float)((int32_t)miss < 0 ? -miss : miss);
    float bound = decoder->floor + GLITCH_FACTOR * decoder->usual_miss;
    bound *= (float)(decoder->guesses + 1);
    if (decoder->readings < 2) return acquire(decoder, position + miss, miss);
    if (size > bound && decoder->guesses < TRUSTED_GUESSES) {
        decoder->guesses++;
        return position;
    }
    decoder->velocity += quotient(miss, decoder->guesses + 1);
    decoder->usual_miss += ((size < bound ? size : bound) - decoder->usual_miss) * (1.0f / 32);
    decoder->guesses = 0;
    return position + miss;
}

float ft_decode(ft_decoder *decoder, uint16_t slot, const uint32_t *count)
{
    uint32_t position = decoder->position + decoder->velocity;
    if (count) {
        position = correct(decoder, position, *count);
    } else {
        decoder->guesses++;
    }
    decoder->position = position;
    if (slot + 1 == decoder->sensor.samples) {
        decoder->position -= decoder->per_period;
        decoder->origin += decoder->per_period;
    }
    return ((float)(int32_t)position - slot * decoder->per_sample) * decoder->sensor.count_size;
}
