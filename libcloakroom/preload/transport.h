/* Stands between libmemcached and its socket calls. */
#ifndef CLOAKROOM_TRANSPORT_H
#define CLOAKROOM_TRANSPORT_H

#include "preload/image.h"

/* False if the library does its I/O in a way that we do not know. No ring may be used then. */
bool transport_redirect(const struct image *library);

#endif
