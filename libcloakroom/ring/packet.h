/* The header of memcached's binary protocol. Numbers in it are big-endian. */
#ifndef CLOAKROOM_PACKET_H
#define CLOAKROOM_PACKET_H

#include <endian.h>
#include <stdint.h>

enum { MAGIC_REQUEST = 0x80, MAGIC_REPLY = 0x81 };

enum opcode {
    OP_GET = 0x00,
    OP_SET = 0x01,
    OP_ADD = 0x02,
    OP_REPLACE = 0x03,
    OP_DELETE = 0x04,
    OP_INCREMENT = 0x05,
    OP_DECREMENT = 0x06,
    OP_FLUSH = 0x08,
    OP_NOOP = 0x0a,
    OP_APPEND = 0x0e,
    OP_PREPEND = 0x0f,
    OP_STAT = 0x10,
    OP_TOUCH = 0x1c,
    OP_AUTHENTICATE = 0x21,
};

enum status {
    STATUS_OK = 0x00,
    STATUS_NOT_FOUND = 0x01,
    STATUS_EXISTS = 0x02,
    STATUS_TOO_LARGE = 0x03,
    STATUS_INVALID = 0x04,
    STATUS_NOT_STORED = 0x05,
    STATUS_NOT_A_NUMBER = 0x06,
    STATUS_DENIED = 0x20,
    STATUS_UNKNOWN_COMMAND = 0x81,
    STATUS_NO_MEMORY = 0x82,
    STATUS_INTERNAL_ERROR = 0x84,
};

/* The body follows: extras, key, value. */
struct packet {
    uint8_t magic, opcode;
    uint16_t key_length;
    uint8_t extras_length, data_type;
    uint16_t status;
    uint32_t body_length, opaque;
    uint64_t cas;
};

_Static_assert(sizeof(struct packet) == 24, "the struct is the wire format");

#endif
