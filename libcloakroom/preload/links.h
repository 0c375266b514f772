/*
 * Knows which of libmemcached's sockets have a link. It takes no locks, so a
 * fork cannot leave one held: a link is used only by its handle's thread.
 */
#ifndef CLOAKROOM_LINKS_H
#define CLOAKROOM_LINKS_H

#include "preload/link.h"

void links_note_connect(int fd);
void links_note_close(int fd);

/* Returns NULL for a plain socket. */
struct link *links_find(int fd);

/* As links_find, but a connection's first send, in each process, looks for a ring. */
struct link *links_find_for_send(int fd, const void *handle, bool binary);

/* Returns a link of the handle's that came from a parent and awaits judgement, or NULL. */
struct link *links_find_unjudged(const void *handle);

#endif
