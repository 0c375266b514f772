/* Asks a server, with `stats local`, whether it has rings. */
#ifndef CLOAKROOM_OFFER_H
#define CLOAKROOM_OFFER_H

#include <sys/un.h>

#include "ring/socket.h"

enum { INSTANCE_LENGTH = 32 };

struct offer {
    char path[sizeof((struct sockaddr_un *)0)->sun_path];
    char instance[INSTANCE_LENGTH + 1];
};

/* Uses a connection of its own, since a proxy may hang up on a command that it does not know. */
bool offer_request(struct offer *offer, const struct address *server, bool binary,
                   int64_t deadline);

enum offer_verdict { OFFER_INCOMPLETE, OFFER_NONE, OFFER_MADE };

/* Reads as much of an answer as has arrived. It may come from any server. */
enum offer_verdict offer_parse(struct offer *offer, const char *answer, size_t length, bool binary);

#endif
