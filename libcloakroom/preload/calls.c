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

static bool awaits_replies(const memcached_st *handle)
{
    for (uint32_t i = 0; i < real_server_count(handle); i++)
        if (real_server_response_count(real_server_instance_by_position(handle, i)) > 0)
            return true;
    return false;
}

/*
 * A child may carry on over a new ring only if the parent left off between
 * requests. Its first call is the last moment at which the handle shows that.
 */
static void judge_inherited_links(memcached_st *handle)
{
    for (struct link *link; (link = links_find_unjudged(handle));) {
        bool half_sent =
            link->sent_full_buffer && real_behavior_get(handle, BEHAVIOR_BUFFER_REQUESTS);
        link->judged_by = process_identity();
        link->resumable = !half_sent && !awaits_replies(handle);
    }
}

static void enter(memcached_st *handle)
{
    eligible_handle = NULL;
    if (!handle)
        return;
    judge_inherited_links(handle);
    if (real_server_count(handle) == 1 && !real_get_sasl_callbacks(handle))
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
