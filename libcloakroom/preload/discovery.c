#include "preload/discovery.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "preload/offer.h"
#include "ring/clock.h"

#define DISCOVERY_TIMEOUT (250 * MILLISECOND)
#define REFUSAL_LIFETIME (60 * SECOND)

enum { MAX_REFUSALS = 64 };

/*
 * Only a "no" is remembered: an old "yes" could lead to a server that has since
 * lost the address. A race or a collision here costs a question, or a ring.
 */
static struct refusal {
    _Atomic uint64_t server;
    _Atomic int64_t expires;
} refusals[MAX_REFUSALS];

/* FNV-1a. */
static uint64_t hash_address(const struct address *address)
{
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (socklen_t i = 0; i < address->length; i++)
        hash = (hash ^ ((const unsigned char *)&address->storage)[i]) * UINT64_C(0x100000001b3);
    return hash;
}

static bool refused_lately(uint64_t server, int64_t now)
{
    for (size_t i = 0; i < MAX_REFUSALS; i++)
        if (refusals[i].server == server && refusals[i].expires > now)
            return true;
    return false;
}

static void remember_refusal(uint64_t server, int64_t now)
{
    static _Atomic unsigned next;
    struct refusal *oldest = &refusals[next++ % MAX_REFUSALS];
    oldest->server = server;
    oldest->expires = now + REFUSAL_LIFETIME;
}

static bool lies_under_public_folder(const char *path)
{
    char *folder = strdup(path);
    bool public = !folder;
    for (char *slash; !public && (slash = strrchr(folder, '/'));) {
        struct stat status;
        slash[1] = '\0';
        public = stat(folder, &status) != 0 || (status.st_mode & S_IWOTH);
        slash[0] = '\0';
    }
    free(folder);
    return public;
}

/*
 * The instance tells an honest server that it is the wrong one. It does not stop
 * a local user who listens at a remote server's path, as anyone can under /tmp.
 */
bool listener_is_credible(const char *path, uid_t listener)
{
    if (listener == 0 || listener == geteuid())
        return true;
    char *resolved = realpath(path, NULL);
    bool credible =
        resolved && !lies_under_public_folder(path) && !lies_under_public_folder(resolved);
    free(resolved);
    return credible;
}

static bool accept_offer(struct ring *ring, const struct offer *offer, int64_t deadline)
{
    int connection = socket_connect_path(offer->path, deadline);
    if (connection < 0)
        return false;
    struct ucred listener;
    socklen_t length = sizeof listener;
    if (getsockopt(connection, SOL_SOCKET, SO_PEERCRED, &listener, &length) != 0 ||
        !listener_is_credible(offer->path, listener.uid)) {
        close(connection);
        return false;
    }
    return ring_attach(ring, connection, offer->instance, deadline);
}

bool discover_ring(struct ring *ring, const struct address *server, bool binary)
{
    int64_t now = clock_now(), deadline = now + DISCOVERY_TIMEOUT;
    uint64_t hash = hash_address(server);
    if (refused_lately(hash, now))
        return false;

    struct offer offer;
    if (offer_request(&offer, server, binary, deadline) && accept_offer(ring, &offer, deadline))
        return true;
    remember_refusal(hash, now);
    return false;
}
