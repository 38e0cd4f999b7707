/* Framing: 0x00, COBS(content + CRC), 0x00, with little-endian fields. */
#ifndef FOLDTRACK_WIRE_H
#define FOLDTRACK_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "foldtrack_config.h"

#define FT_MOST_NAME 32
/* Room for an Identity or a full batch, with its zeros, COBS byte and CRC. */
#define FT_MOST_SENT (10 + (FT_BATCH > 7 ? 8 * FT_BATCH : 24 + FT_MOST_NAME))

typedef struct {
    uint8_t bytes[FT_MOST_BYTES];
    uint16_t length; /* FT_MOST_BYTES + 1 once there were too many */
    uint16_t corrupt;
} ft_parser;

/* The unread part of a frame. Reading past the end gives zeros. */
typedef struct {
    const uint8_t *next;
    size_t left;
} ft_reader;

typedef struct {
    uint8_t bytes[FT_MOST_SENT];
    size_t length;
} ft_writer;

/* True if `byte` ends a sound frame, whose content is then valid until the next call. */
bool ft_parse(ft_parser *parser, uint8_t byte, ft_reader *content);
uint32_t ft_get(ft_reader *reader, uint8_t size);
float ft_get_float(ft_reader *reader);

void ft_begin(ft_writer *writer, uint8_t kind);
void ft_put(ft_writer *writer, uint32_t value, uint8_t size);
void ft_put_float(ft_writer *writer, float value);
/* Turn the content into the bytes for the line, in place. */
void ft_seal(ft_writer *writer);

#endif
