#include <stdlib.h>
#include <string.h>

#include "bench/driver.h"
#include "cloakroom.h"

static cloakroom *cache;
static char *buffer;

static bool open_cache(const char *socket, size_t value_size)
{
    buffer = malloc(value_size);
    return buffer && cloakroom_open(&cache, socket, NULL, NULL) == CLOAKROOM_OK;
}

static bool get_equals(const char *key, size_t key_length, const char *expected, size_t length)
{
    cloakroom_item item;
    return cloakroom_get(cache, key, key_length, buffer, length, &item) == CLOAKROOM_OK &&
           item.length == length && memcmp(buffer, expected, length) == 0;
}

static bool set(const char *key, size_t key_length, const char *value, size_t length)
{
    return cloakroom_set(cache, key, key_length, value, length, 0, 0) == CLOAKROOM_OK;
}

static bool delete(const char *key, size_t key_length)
{
    return cloakroom_delete(cache, key, key_length) == CLOAKROOM_OK;
}

static bool increment(const char *key, size_t key_length, uint64_t *number)
{
    return cloakroom_increment(cache, key, key_length, 1, number) == CLOAKROOM_OK;
}

const struct driver lean_driver = {open_cache, get_equals, set, delete, increment};
