#include "test/transcript.h"

memcached_return_t show(const char *call, memcached_return_t result)
{
    printf("%s: %s; last error %d, errno %d, %s\n", call, memcached_strerror(handle, result),
           memcached_last_error(handle), memcached_last_error_errno(handle),
           memcached_last_error_message(handle));
    return result;
}

void show_value(const char *value, size_t length)
{
    uint32_t hash = 0;
    for (size_t i = 0; value && i < length; i++)
        hash = hash * 31 + (unsigned char)value[i];
    printf("value of %zu bytes, hash %x, then %d\n", length, hash, value ? value[length] : -1);
}

void show_get(const char *key)
{
    size_t length = 0;
    uint32_t flags = 0;
    memcached_return_t result;
    char *value = memcached_get(handle, TEXT(key), &length, &flags, &result);
    show("get", result);
    printf("flags %u, ", flags);
    show_value(value, length);
    free(value);
}

memcached_return_t show_result(const memcached_st *from, memcached_result_st *result, void *context)
{
    (void)from, (void)context;
    printf("key %.*s, flags %u, has cas %d, ", (int)memcached_result_key_length(result),
           memcached_result_key_value(result), memcached_result_flags(result),
           memcached_result_cas(result) != 0);
    size_t length = memcached_result_length(result);
    show_value(length > 0 ? memcached_result_value(result) : NULL, length);
    return MEMCACHED_SUCCESS;
}

size_t show_results(void)
{
    size_t count = 0;
    memcached_return_t code;
    for (memcached_result_st *result; (result = memcached_fetch_result(handle, NULL, &code));) {
        show_result(handle, result, NULL);
        memcached_result_free(result);
        count++;
    }
    show("last fetch_result", code);
    return count;
}
