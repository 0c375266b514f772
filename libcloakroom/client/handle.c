/* Opens and closes handles, and keeps them attached. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client/client.h"
#include "ring/clock.h"
#include "ring/socket.h"

#define DEFAULT_TIMEOUT (5 * SECOND)

/* Without credentials, a no-op finds out whether the server wants some. */
static cloakroom_result log_in(cloakroom *cache)
{
    struct request request = {.opcode = OP_NOOP};
    if (cache->credentials)
        request = (struct request){
            .opcode = OP_AUTHENTICATE,
            .key = "PLAIN",
            .key_length = strlen("PLAIN"),
            .value = cache->credentials,
            .value_length = cache->credentials_length,
        };
    cloakroom_item greeting;
    cloakroom_result result = exchange_send(cache, &request);
    if (result == CLOAKROOM_OK)
        result = exchange_receive(cache, request.opcode, &greeting);
    return result == CLOAKROOM_OK ? exchange_read(cache, NULL, greeting.length) : result;
}

static cloakroom_result attach(cloakroom *cache)
{
    int64_t deadline = clock_now() + cache->timeout;
    int connection = socket_connect_path(cache->socket_path, deadline);
    if (connection < 0 || !ring_attach(&cache->ring, connection, "-", deadline))
        return CLOAKROOM_UNAVAILABLE;
    cache->requests_sent = cache->replies_received = 0;

    cloakroom_result result = log_in(cache);
    if (result == CLOAKROOM_OK)
        return result;
    ring_detach(&cache->ring);
    return result == CLOAKROOM_DENIED ? result : CLOAKROOM_UNAVAILABLE;
}

cloakroom_result client_prepare(cloakroom *cache)
{
    if (!cache || cache->in_callback)
        return CLOAKROOM_INVALID;
    if (ring_is_ours(&cache->ring) && !ring_is_over(&cache->ring))
        return CLOAKROOM_OK;
    ring_detach(&cache->ring);
    return attach(cache);
}

static bool keep_credentials(cloakroom *cache, const char *user, const char *password)
{
    cache->credentials_length = 1 + strlen(user) + 1 + strlen(password);
    cache->credentials = malloc(cache->credentials_length + 1);
    if (!cache->credentials)
        return false;
    snprintf(cache->credentials, cache->credentials_length + 1, "%c%s%c%s", 0, user, 0, password);
    return true;
}

cloakroom_result cloakroom_open(cloakroom **opened, const char *socket_path, const char *user,
                                const char *password)
{
    if (!opened)
        return CLOAKROOM_INVALID;
    *opened = NULL;
    if (!socket_path || !*socket_path || !user != !password)
        return CLOAKROOM_INVALID;

    cloakroom *cache = calloc(1, sizeof *cache);
    if (!cache)
        return CLOAKROOM_NO_MEMORY;
    cache->timeout = DEFAULT_TIMEOUT;
    cache->socket_path = strdup(socket_path);

    cloakroom_result result = CLOAKROOM_NO_MEMORY;
    if (cache->socket_path && (!user || keep_credentials(cache, user, password)))
        result = attach(cache);
    if (result == CLOAKROOM_OK)
        *opened = cache;
    else
        cloakroom_close(cache);
    return result;
}

void cloakroom_close(cloakroom *cache)
{
    if (!cache)
        return;
    ring_detach(&cache->ring);
    if (cache->credentials)
        explicit_bzero(cache->credentials, cache->credentials_length);
    free(cache->credentials);
    free(cache->socket_path);
    free(cache);
}

void cloakroom_set_timeout(cloakroom *cache, uint32_t milliseconds)
{
    if (cache)
        cache->timeout = milliseconds * MILLISECOND;
}
