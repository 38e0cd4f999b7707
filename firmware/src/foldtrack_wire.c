#include "foldtrack_wire.h"

#include <string.h>

typedef char float_must_have_32_bits[sizeof(float) == 4 ? 1 : -1];
typedef char sent_frames_must_be_one_cobs_block[FT_MOST_SENT < 255 ? 1 : -1];

/* CRC-16/CCITT-FALSE, a byte at a time and without a table. */
static uint16_t crc(const uint8_t *bytes, size_t length)
{
    uint16_t sum = 0xFFFF;
    while (length--) {
        uint16_t top = (uint16_t)((sum >> 8) ^ *bytes++);
        top ^= top >> 4;
        sum = (uint16_t)((sum << 8) ^ (top << 12) ^ (top << 5) ^ top);
    }
    return sum;
}

/* Undo COBS in place. The result is the new length, or 0 if the bytes are no COBS. */
static size_t unstuff(uint8_t *bytes, size_t length)
{
    size_t from = 0, to = 0;
    while (from < length) {
        size_t span = bytes[from++] - 1u;
        if (span > length - from) return 0;
        memmove(bytes + to, bytes + from, span);
        from += span;
        to += span;
        if (span < 254 && from < length) bytes[to++] = 0;
    }
    return to;
}

bool ft_parse(ft_parser *parser, uint8_t byte, ft_reader *content)
{
    size_t length = parser->length;
    if (byte) {
        if (length < FT_MOST_BYTES) parser->bytes[length] = byte;
        if (length <= FT_MOST_BYTES) parser->length++;
        return false;
    }
    if (!length) return false;
    parser->length = 0;
    length = length > FT_MOST_BYTES ? 0 : unstuff(parser->bytes, length);
    if (length >= 3) {
        ft_reader trailer = {parser->bytes + length - 2, 2};
        if (ft_get(&trailer, 2) == crc(parser->bytes, length - 2)) {
            *content = (ft_reader){parser->bytes, length - 2};
            return true;
        }
    }
    parser->corrupt++;
    return false;
}

uint32_t ft_get(ft_reader *reader, uint8_t size)
{
    uint32_t value = 0;
    if (reader->left < size) return 0;
    for (uint8_t i = size; i--;) value = value << 8 | reader->next[i];
    reader->next += size;
    reader->left -= size;
    return value;
}

float ft_get_float(ft_reader *reader)
{
    uint32_t bits = ft_get(reader, 4);
    float value;
    memcpy(&value, &bits, 4);
    return value;
}

void ft_begin(ft_writer *writer, uint8_t kind)
{
    writer->length = 2; /* the opening zero and the first COBS byte */
    ft_put(writer, kind, 1);
}

void ft_put(ft_writer *writer, uint32_t value, uint8_t size)
{
    for (; size--; value >>= 8) writer->bytes[writer->length++] = (uint8_t)value;
}

void ft_put_float(ft_writer *writer, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, 4);
    ft_put(writer, bits, 4);
}

void ft_seal(ft_writer *writer)
{
    uint8_t distance = 1;
    ft_put(writer, crc(writer->bytes + 2, writer->length - 2), 2);
    writer->bytes[0] = writer->bytes[1] = 0;
    /* COBS replaces each zero by the distance to the next. */
    for (size_t i = writer->length - 1; i > 0; i--, distance++) {
        if (!writer->bytes[i]) {
            writer->bytes[i] = distance;
            distance = 0;
        }
    }
    ft_put(writer, 0, 1);
}
