/*
 * A client of `cloakroom cache serve --local SOCKET`, over shared memory.
 *
 * A handle serves one thread at a time. It stays usable after any error, after
 * a server restart, and on both sides of a fork. Keys are 1 to 250 bytes of any
 * value. An expiry is memcached's: 0 for never, seconds from now up to 30 days,
 * and a Unix time beyond that.
 */
#ifndef CLOAKROOM_H
#define CLOAKROOM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

typedef struct cloakroom cloakroom;

typedef enum cloakroom_result {
    CLOAKROOM_OK = 0,
    CLOAKROOM_NOT_FOUND = 1,
    CLOAKROOM_EXISTS = 2,       /* add: the key is there; cas: the item has changed */
    CLOAKROOM_NOT_A_NUMBER = 3, /* increment, decrement */
    CLOAKROOM_SHORT_BUFFER = 4, /* get: the item's length is the room it needs */
    CLOAKROOM_TOO_LARGE = 5,    /* the item is over the server's limit */
    CLOAKROOM_NO_MEMORY = 6,    /* in this process or in the server */
    CLOAKROOM_INVALID = 7,      /* a wrong argument */
    CLOAKROOM_DENIED = 8,       /* a wrong or missing user or password */
    CLOAKROOM_TAMPERED = 9,     /* the server's integrity check failed */
    CLOAKROOM_SERVER_ERROR = 10,
    CLOAKROOM_UNAVAILABLE = 11, /* no ring could be had, so nothing was sent */

    /* After these three, the request may or may not take effect. */
    CLOAKROOM_TIMEOUT = 12,
    CLOAKROOM_DISCONNECTED = 13,
    CLOAKROOM_BAD_REPLY = 14
} cloakroom_result;

typedef struct cloakroom_item {
    size_t length;
    uint64_t cas;
    uint32_t flags;
} cloakroom_item;

/* Returns a static string. */
const char *cloakroom_strerror(cloakroom_result result);

/* User and password are both NULL or both set. On failure *cache is NULL. */
cloakroom_result cloakroom_open(cloakroom **cache, const char *socket_path, const char *user,
                                const char *password);
void cloakroom_close(cloakroom *cache);

/* Sets how long a call waits for a server that makes no progress; 5000 at first. */
void cloakroom_set_timeout(cloakroom *cache, uint32_t milliseconds);

/* Copies the value into buffer, with no NUL after it. */
cloakroom_result cloakroom_get(cloakroom *cache, const void *key, size_t key_length, void *buffer,
                               size_t capacity, cloakroom_item *item);

/* Is told of keys[index]. The value lasts until it returns, and it must not use the handle. */
typedef void cloakroom_found_fn(void *context, size_t index, const void *value,
                                const cloakroom_item *item);

/* Calls found for each key that is present, in order. Only OK means that the rest are absent. */
cloakroom_result cloakroom_get_many(cloakroom *cache, const char *const *keys,
                                    const size_t *key_lengths, size_t count,
                                    cloakroom_found_fn *found, void *context);

cloakroom_result cloakroom_set(cloakroom *cache, const void *key, size_t key_length,
                               const void *value, size_t length, uint32_t flags, uint32_t expiry);
cloakroom_result cloakroom_add(cloakroom *cache, const void *key, size_t key_length,
                               const void *value, size_t length, uint32_t flags, uint32_t expiry);
cloakroom_result cloakroom_replace(cloakroom *cache, const void *key, size_t key_length,
                                   const void *value, size_t length, uint32_t flags,
                                   uint32_t expiry);

/* Stores only if the item is unchanged since the get that returned cas. */
cloakroom_result cloakroom_cas(cloakroom *cache, const void *key, size_t key_length,
                               const void *value, size_t length, uint32_t flags, uint32_t expiry,
                               uint64_t cas);

/* These two also give NOT_FOUND if the joined value would be too large. The item then stays. */
cloakroom_result cloakroom_append(cloakroom *cache, const void *key, size_t key_length,
                                  const void *value, size_t length);
cloakroom_result cloakroom_prepend(cloakroom *cache, const void *key, size_t key_length,
                                   const void *value, size_t length);

/* A counter is a value in decimal. It wraps at 2^64 and stops at 0. number may be NULL. */
cloakroom_result cloakroom_increment(cloakroom *cache, const void *key, size_t key_length,
                                     uint64_t delta, uint64_t *number);
cloakroom_result cloakroom_decrement(cloakroom *cache, const void *key, size_t key_length,
                                     uint64_t delta, uint64_t *number);

cloakroom_result cloakroom_touch(cloakroom *cache, const void *key, size_t key_length,
                                 uint32_t expiry);
cloakroom_result cloakroom_delete(cloakroom *cache, const void *key, size_t key_length);

/* Removes every item. */
cloakroom_result cloakroom_flush(cloakroom *cache);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
