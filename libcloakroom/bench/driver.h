#ifndef CLOAKROOM_DRIVER_H
#define CLOAKROOM_DRIVER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* One client library. Each function returns whether it succeeded. */
struct driver {
    bool (*open)(const char *socket, size_t value_size);
    bool (*get_equals)(const char *key, size_t key_length, const char *expected, size_t length);
    bool (*set)(const char *key, size_t key_length, const char *value, size_t length);
    bool (*delete)(const char *key, size_t key_length);
    bool (*increment)(const char *key, size_t key_length, uint64_t *number);
};

extern const struct driver lean_driver, text_driver, binary_driver;

#endif
