/*
 * What the preload uses of libmemcached.so.11, declared here so that it builds
 * without the library's headers. The tests build it with them, as a check.
 */
#ifndef CLOAKROOM_LIBMEMCACHED_ABI_H
#define CLOAKROOM_LIBMEMCACHED_ABI_H

#include <stddef.h>
#include <stdint.h>
#include <time.h>

#ifdef CHECK_LIBMEMCACHED_ABI
#include <libmemcached/memcached.h>

#define CHECK_SIGNATURE(name, pointer)                                                             \
    _Static_assert(__builtin_types_compatible_p(__typeof__(&name), __typeof__(pointer)), #name);
#else
#define CHECK_SIGNATURE(name, pointer)

typedef unsigned memcached_return_t, memcached_behavior_t;
typedef struct memcached_st memcached_st;
typedef struct memcached_stat_st memcached_stat_st;
typedef struct sasl_callback sasl_callback_t;
typedef void (*memcached_execute_fn)(void), (*memcached_dump_fn)(void), (*memcached_stat_fn)(void);
#endif

/* X(result, name, parameters) for the functions that tell us about a handle. */
#define QUERIES(X)                                                                                 \
    X(uint32_t, server_count, (const memcached_st *))                                              \
    X(sasl_callback_t *, get_sasl_callbacks, (memcached_st *))

/* X(result, name, parameters, arguments) for the functions that may send a request. */
#define CALLS(X)                                                                                   \
    KEYED(X, char *, get, (KEY, size_t *length, uint32_t *flags, memcached_return_t *error),       \
          (key, key_length, length, flags, error))                                                 \
    KEYED(X, memcached_return_t, mget, (KEYS), (keys, key_lengths, count))                         \
    KEYED(X, memcached_return_t, mget_execute,                                                     \
          (KEYS, memcached_execute_fn *callbacks, void *context, uint32_t callback_count),         \
          (keys, key_lengths, count, callbacks, context, callback_count))                          \
    STORAGE(X, set)                                                                                \
    STORAGE(X, add)                                                                                \
    STORAGE(X, replace)                                                                            \
    STORAGE(X, append)                                                                             \
    STORAGE(X, prepend)                                                                            \
    KEYED(X, memcached_return_t, cas, (KEY, ITEM, uint64_t cas),                                   \
          (key, key_length, value, length, expiry, flags, cas))                                    \
    COUNTER(X, increment)                                                                          \
    COUNTER(X, decrement)                                                                          \
    KEYED(X, memcached_return_t, touch, (KEY, time_t expiry), (key, key_length, expiry))           \
    KEYED(X, memcached_return_t, delete, (KEY, time_t expiry), (key, key_length, expiry))          \
    KEYED(X, memcached_return_t, exist, (KEY), (key, key_length))                                  \
    X(memcached_return_t, flush, (HANDLE, time_t expiry), (handle, expiry))                        \
    X(memcached_return_t, flush_buffers, (HANDLE), (handle))                                       \
    X(memcached_return_t, version, (HANDLE), (handle))                                             \
    X(memcached_return_t, verbosity, (HANDLE, uint32_t level), (handle, level))                    \
    X(memcached_return_t, behavior_set, (HANDLE, memcached_behavior_t flag, uint64_t data),        \
      (handle, flag, data))                                                                        \
    X(memcached_stat_st *, stat, (HANDLE, char *topic, memcached_return_t *error),                 \
      (handle, topic, error))                                                                      \
    X(memcached_return_t, stat_execute,                                                            \
      (HANDLE, const char *topic, memcached_stat_fn callback, void *context),                      \
      (handle, topic, callback, context))                                                          \
    X(memcached_return_t, dump,                                                                    \
      (HANDLE, memcached_dump_fn *callbacks, void *context, uint32_t callback_count),              \
      (handle, callbacks, context, callback_count))

/* X(name) for those that take only the handle, return nothing, and send what is buffered. */
#define CLOSING_CALLS(X) X(quit) X(free) X(servers_reset)

#define HANDLE memcached_st *handle
#define GROUP const char *group, size_t group_length
#define KEY const char *key, size_t key_length
#define KEYS const char *const *keys, const size_t *key_lengths, size_t count
#define ITEM const char *value, size_t length, time_t expiry, uint32_t flags
#define UNWRAP(...) __VA_ARGS__

#define BY_KEY(X, result, name, parameters, arguments)                                             \
    X(result, name##_by_key, (HANDLE, GROUP, UNWRAP parameters),                                   \
      (handle, group, group_length, UNWRAP arguments))

#define KEYED(X, result, name, parameters, arguments)                                              \
    X(result, name, (HANDLE, UNWRAP parameters), (handle, UNWRAP arguments))                       \
    BY_KEY(X, result, name, parameters, arguments)

#define STORAGE(X, name)                                                                           \
    KEYED(X, memcached_return_t, name, (KEY, ITEM), (key, key_length, value, length, expiry, flags))

#define COUNTER(X, name)                                                                           \
    X(memcached_return_t, name, (HANDLE, KEY, uint32_t delta, uint64_t *number),                   \
      (handle, key, key_length, delta, number))                                                    \
    BY_KEY(X, memcached_return_t, name, (KEY, uint64_t delta, uint64_t *number),                   \
           (key, key_length, delta, number))                                                       \
    KEYED(X, memcached_return_t, name##_with_initial,                                              \
          (KEY, uint64_t delta, uint64_t initial, time_t expiry, uint64_t *number),                \
          (key, key_length, delta, initial, expiry, number))

#endif
