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

/* As links_find, but a connection's first send looks for a ring if handle is not NULL. */
struct link *links_find_for_send(int fd, const void *handle, bool binary);

/* Returns the handle's link if it came from a parent and is not being left yet. */
struct link *links_find_inherited(const void *handle);

#endif
