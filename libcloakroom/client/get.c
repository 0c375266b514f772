/* The calls that read items. */
#include <stdlib.h>

#include "client/client.h"

enum { STACK_VALUE_SIZE = 8192 };

static cloakroom_result send_get(cloakroom *cache, const void *key, size_t key_length)
{
    struct request request = {.opcode = OP_GET, .key = key, .key_length = key_length};
    return exchange_send(cache, &request);
}

cloakroom_result cloakroom_get(cloakroom *cache, const void *key, size_t key_length, void *buffer,
                               size_t capacity, cloakroom_item *item)
{
    if (!key_is_valid(key, key_length) || (!buffer && capacity > 0) || !item)
        return CLOAKROOM_INVALID;
    cloakroom_result result = client_prepare(cache);
    if (result == CLOAKROOM_OK)
        result = send_get(cache, key, key_length);
    if (result == CLOAKROOM_OK)
        result = exchange_receive(cache, OP_GET, item);
    if (result != CLOAKROOM_OK)
        return result;

    bool fits = item->length <= capacity;
    result = exchange_read(cache, fits ? buffer : NULL, item->length);
    return result == CLOAKROOM_OK && !fits ? CLOAKROOM_SHORT_BUFFER : result;
}

static cloakroom_result deliver_reply(cloakroom *cache, size_t index, cloakroom_found_fn *found,
                                      void *context)
{
    cloakroom_item item;
    cloakroom_result result = exchange_receive(cache, OP_GET, &item);
    if (result != CLOAKROOM_OK)
        return result == CLOAKROOM_NOT_FOUND ? CLOAKROOM_OK : result;

    char small[STACK_VALUE_SIZE];
    char *value = item.length <= sizeof small ? small : malloc(item.length);
    result = value ? exchange_read(cache, value, item.length) : CLOAKROOM_NO_MEMORY;
    if (result == CLOAKROOM_OK) {
        cache->in_callback = true;
        found(context, index, value, &item);
        cache->in_callback = false;
        if (!ring_is_ours(&cache->ring)) /* The callback forked. */
            result = CLOAKROOM_DISCONNECTED;
    }
    if (value != small)
        free(value);
    return result;
}

/* Returns where a batch ends that fits the queue, so that sending never waits on our reading. */
static size_t batch_end(const size_t *key_lengths, size_t start, size_t count, size_t capacity)
{
    size_t end = start;
    while (end < count && sizeof(struct packet) + key_lengths[end] <= capacity)
        capacity -= sizeof(struct packet) + key_lengths[end++];
    return end;
}

cloakroom_result cloakroom_get_many(cloakroom *cache, const char *const *keys,
                                    const size_t *key_lengths, size_t count,
                                    cloakroom_found_fn *found, void *context)
{
    if (!found || (count > 0 && (!keys || !key_lengths)))
        return CLOAKROOM_INVALID;
    for (size_t i = 0; i < count; i++)
        if (!key_is_valid(keys[i], key_lengths[i]))
            return CLOAKROOM_INVALID;
    cloakroom_result result = client_prepare(cache);
    if (result != CLOAKROOM_OK)
        return result;

    for (size_t start = 0, end; start < count && result == CLOAKROOM_OK; start = end) {
        end = batch_end(key_lengths, start, count, cache->ring.capacity);
        for (size_t i = start; i < end && result == CLOAKROOM_OK; i++)
            result = send_get(cache, keys[i], key_lengths[i]);
        for (size_t i = start; i < end && result == CLOAKROOM_OK; i++)
            result = deliver_reply(cache, i, found, context);
    }
    if (result != CLOAKROOM_OK)
        ring_detach(&cache->ring); /* The batch's other replies are still under way. */
    return result;
}
