#include "preload/calls.h"

#include "preload/libmemcached_abi.h"
#include "preload/links.h"

#define DECLARE(result, name, ...) DECLARE_POINTER(result, name, __VA_ARGS__, )
#define DECLARE_POINTER(result, name, parameters, ...)                                             \
    static result(*_Atomic real_##name) parameters;                                                \
    CHECK_SIGNATURE(memcached_##name, result(*) parameters)
#define DECLARE_CLOSING(name) DECLARE(void, name, (HANDLE))
QUERIES(DECLARE)
CALLS(DECLARE)
CLOSING_CALLS(DECLARE_CLOSING)

static _Thread_local const void *eligible_handle __attribute__((tls_model("initial-exec")));

const void *calls_eligible_handle(void)
{
    return eligible_handle;
}

/*
 * A child cannot carry on where its parent was in the stream, so its first call
 * makes the library start afresh. With several servers that would close sockets
 * that the parent uses, so there the link reports a reset instead.
 */
static void leave_inherited_link(memcached_st *handle)
{
    struct link *link = links_find_inherited(handle);
    if (link) {
        link->leaving = true;
        real_quit(handle);
    }
}

static void enter(memcached_st *handle)
{
    eligible_handle = NULL;
    if (!handle || real_server_count(handle) != 1 || real_get_sasl_callbacks(handle))
        return;
    leave_inherited_link(handle);
    eligible_handle = handle;
}

#define WATCH(result, name, parameters, arguments)                                                 \
    static result watch_##name parameters                                                          \
    {                                                                                              \
        enter(handle);                                                                             \
        result returned = real_##name arguments;                                                   \
        eligible_handle = NULL;                                                                    \
        return returned;                                                                           \
    }
#define WATCH_CLOSING(name)                                                                        \
    static void watch_##name(HANDLE)                                                               \
    {                                                                                              \
        enter(handle);                                                                             \
        real_##name(handle);                                                                       \
        eligible_handle = NULL;                                                                    \
    }
CALLS(WATCH)
CLOSING_CALLS(WATCH_CLOSING)

bool calls_bind(const struct image *library)
{
    bool complete = true;
#define BIND_NAME(name)                                                                            \
    real_##name = (__typeof__(*real_##name) *)image_export(library, "memcached_" #name);           \
    complete &= real_##name != NULL;
#define BIND(result, name, ...) BIND_NAME(name)
    QUERIES(BIND)
    CALLS(BIND)
    CLOSING_CALLS(BIND_NAME)
    return complete;
}

void calls_redirect(const struct image *caller)
{
#define REDIRECT_NAME(name) {"memcached_" #name, (function)watch_##name},
#define REDIRECT(result, name, ...) REDIRECT_NAME(name)
    static const struct redirection list[] = {CALLS(REDIRECT) CLOSING_CALLS(REDIRECT_NAME){0}};
    image_redirect(caller, list);
}
