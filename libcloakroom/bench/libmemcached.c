#include <libmemcached/memcached.h>
#include <stdlib.h>
#include <string.h>

#include "bench/driver.h"

static memcached_st *handle;

static bool open_text(const char *socket, size_t value_size)
{
    (void)value_size;
    handle = memcached_create(NULL);
    if (strspn(socket, "0123456789") < strlen(socket))
        return memcached_server_add_unix_socket(handle, socket) == MEMCACHED_SUCCESS;
    memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_TCP_NODELAY, 1);
    return memcached_server_add(handle, "127.0.0.1", (in_port_t)atoi(socket)) == MEMCACHED_SUCCESS;
}

static bool open_binary(const char *socket, size_t value_size)
{
    return open_text(socket, value_size) &&
           memcached_behavior_set(handle, MEMCACHED_BEHAVIOR_BINARY_PROTOCOL, 1) ==
               MEMCACHED_SUCCESS;
}

static bool get_equals(const char *key, size_t key_length, const char *expected, size_t length)
{
    size_t found_length;
    uint32_t flags;
    memcached_return_t result;
    char *found = memcached_get(handle, key, key_length, &found_length, &flags, &result);
    bool equal = result == MEMCACHED_SUCCESS && found_length == length &&
                 (length == 0 || memcmp(found, expected, length) == 0);
    free(found);
    return equal;
}

static bool set(const char *key, size_t key_length, const char *value, size_t length)
{
    return memcached_set(handle, key, key_length, value, length, 0, 0) == MEMCACHED_SUCCESS;
}

static bool delete(const char *key, size_t key_length)
{
    return memcached_delete(handle, key, key_length, 0) == MEMCACHED_SUCCESS;
}

static bool increment(const char *key, size_t key_length, uint64_t *number)
{
    return memcached_increment(handle, key, key_length, 1, number) == MEMCACHED_SUCCESS;
}

const struct driver text_driver = {open_text, get_equals, set, delete, increment};
const struct driver binary_driver = {open_binary, get_equals, set, delete, increment};
