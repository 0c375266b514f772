/* The calls that change items. */
#include "client/client.h"

/* As a counter's expiry, this means that an absent counter is not created. */
#define DO_NOT_CREATE UINT32_MAX

static cloakroom_result change(cloakroom *cache, const struct request *request, void *answer,
                               size_t answer_length)
{
    if (!key_is_valid(request->key, request->key_length) ||
        (!request->value && request->value_length > 0))
        return CLOAKROOM_INVALID;
    if (request->value_length > MAX_VALUE_LENGTH)
        return CLOAKROOM_TOO_LARGE;
    cloakroom_result result = client_prepare(cache);
    return result == CLOAKROOM_OK ? exchange(cache, request, answer, answer_length) : result;
}

static cloakroom_result store(cloakroom *cache, enum opcode opcode, const void *key,
                              size_t key_length, const void *value, size_t length, uint32_t flags,
                              uint32_t expiry, uint64_t cas)
{
    uint32_t extras[] = {htobe32(flags), htobe32(expiry)};
    struct request request = {
        .opcode = opcode,
        .extras = extras,
        .extras_length = opcode == OP_APPEND || opcode == OP_PREPEND ? 0 : sizeof extras,
        .key = key,
        .key_length = key_length,
        .value = value,
        .value_length = length,
        .cas = cas,
    };
    return change(cache, &request, NULL, 0);
}

cloakroom_result cloakroom_set(cloakroom *cache, const void *key, size_t key_length,
                               const void *value, size_t length, uint32_t flags, uint32_t expiry)
{
    return store(cache, OP_SET, key, key_length, value, length, flags, expiry, 0);
}

cloakroom_result cloakroom_add(cloakroom *cache, const void *key, size_t key_length,
                               const void *value, size_t length, uint32_t flags, uint32_t expiry)
{
    return store(cache, OP_ADD, key, key_length, value, length, flags, expiry, 0);
}

cloakroom_result cloakroom_replace(cloakroom *cache, const void *key, size_t key_length,
                                   const void *value, size_t length, uint32_t flags,
                                   uint32_t expiry)
{
    return store(cache, OP_REPLACE, key, key_length, value, length, flags, expiry, 0);
}

cloakroom_result cloakroom_cas(cloakroom *cache, const void *key, size_t key_length,
                               const void *value, size_t length, uint32_t flags, uint32_t expiry,
                               uint64_t cas)
{
    if (cas == 0) /* On the wire, that would be a plain replace. */
        return CLOAKROOM_INVALID;
    /* A set with a CAS swaps too, but drops the item if the new value does not fit. */
    return store(cache, OP_REPLACE, key, key_length, value, length, flags, expiry, cas);
}

cloakroom_result cloakroom_append(cloakroom *cache, const void *key, size_t key_length,
                                  const void *value, size_t length)
{
    return store(cache, OP_APPEND, key, key_length, value, length, 0, 0, 0);
}

cloakroom_result cloakroom_prepend(cloakroom *cache, const void *key, size_t key_length,
                                   const void *value, size_t length)
{
    return store(cache, OP_PREPEND, key, key_length, value, length, 0, 0, 0);
}

static cloakroom_result count(cloakroom *cache, enum opcode opcode, const void *key,
                              size_t key_length, uint64_t delta, uint64_t *number)
{
    struct __attribute__((packed)) {
        uint64_t delta, initial;
        uint32_t expiry;
    } extras = {.delta = htobe64(delta), .expiry = DO_NOT_CREATE};
    struct request request = {
        .opcode = opcode,
        .extras = &extras,
        .extras_length = sizeof extras,
        .key = key,
        .key_length = key_length,
    };
    uint64_t answer;
    cloakroom_result result = change(cache, &request, &answer, sizeof answer);
    if (result == CLOAKROOM_OK && number)
        *number = be64toh(answer);
    return result;
}

cloakroom_result cloakroom_increment(cloakroom *cache, const void *key, size_t key_length,
                                     uint64_t delta, uint64_t *number)
{
    return count(cache, OP_INCREMENT, key, key_length, delta, number);
}

cloakroom_result cloakroom_decrement(cloakroom *cache, const void *key, size_t key_length,
                                     uint64_t delta, uint64_t *number)
{
    return count(cache, OP_DECREMENT, key, key_length, delta, number);
}

cloakroom_result cloakroom_touch(cloakroom *cache, const void *key, size_t key_length,
                                 uint32_t expiry)
{
    uint32_t extras = htobe32(expiry);
    struct request request = {
        .opcode = OP_TOUCH,
        .extras = &extras,
        .extras_length = sizeof extras,
        .key = key,
        .key_length = key_length,
    };
    return change(cache, &request, NULL, 0);
}

cloakroom_result cloakroom_delete(cloakroom *cache, const void *key, size_t key_length)
{
    struct request request = {.opcode = OP_DELETE, .key = key, .key_length = key_length};
    return change(cache, &request, NULL, 0);
}

cloakroom_result cloakroom_flush(cloakroom *cache)
{
    struct request request = {.opcode = OP_FLUSH};
    cloakroom_result result = client_prepare(cache);
    return result == CLOAKROOM_OK ? exchange(cache, &request, NULL, 0) : result;
}
