/* Gets from a server's address to a ring of that very server. */
#ifndef CLOAKROOM_DISCOVERY_H
#define CLOAKROOM_DISCOVERY_H

#include "ring/ring.h"
#include "ring/socket.h"

bool discover_ring(struct ring *ring, const struct address *server, bool binary);

/* Whether the user who listens at path could only have got there by being trusted. */
bool listener_is_credible(const char *path, uid_t listener);

#endif
