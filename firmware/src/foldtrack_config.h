/* Sizes, which fix the core's memory. It allocates nothing. */
#ifndef FOLDTRACK_CONFIG_H
#define FOLDTRACK_CONFIG_H

#ifdef __AVR__
#define FT_MOST_SAMPLES 64  /* in a period, if the device closes the loop */
#define FT_MOST_HARMONICS 3 /* likewise */
#define FT_QUEUE 16         /* a power of two above the largest latency */
#define FT_CHANGES 2        /* a power of two: changes that may wait for their sample */
#define FT_BATCH 4          /* samples in a frame, if the device closes the loop */
#define FT_MOST_BYTES 160   /* between two zeros on the line */
#else
#define FT_MOST_SAMPLES 512
#define FT_MOST_HARMONICS 32
#define FT_QUEUE 256
#define FT_CHANGES 4
#define FT_BATCH 16
#define FT_MOST_BYTES 300
#endif

#define FT_MOST_COEFFICIENTS (2 * FT_MOST_HARMONICS + 1)

#endif
