/* Watches a program's calls into libmemcached, to learn which handle a socket belongs to. */
#ifndef CLOAKROOM_CALLS_H
#define CLOAKROOM_CALLS_H

#include "preload/image.h"

/* Finds the real functions. False if any is missing. */
bool calls_bind(const struct image *library);
void calls_redirect(const struct image *caller);

/* Returns the handle that this thread is calling on, if it may have a ring. Only compare it. */
const void *calls_eligible_handle(void);

#endif
