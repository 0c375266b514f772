/* Brings libmemcached into plugin_host by dlopen. */
#include <libmemcached/memcached.h>

#include "test/harness.h"

void use_cache(in_port_t port);

void use_cache(in_port_t port)
{
    memcached_st *handle = memcached_create(NULL);
    memcached_server_add(handle, "127.0.0.1", port);
    CHECK(memcached_set(handle, "k", 1, "v", 1, 0, 0) == MEMCACHED_SUCCESS);
    ask_harness("count_rings");
    memcached_free(handle);
}
