/* Prints all that libmemcached shows a program, to compare runs with and without the preload. */
#ifndef CLOAKROOM_TRANSCRIPT_H
#define CLOAKROOM_TRANSCRIPT_H

#include <libmemcached/memcached.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "test/harness.h"

#define TEXT(text) text, strlen(text)
#define SHOW(call) show(#call, call)

extern memcached_st *handle;

memcached_return_t show(const char *call, memcached_return_t result);
void show_value(const char *value, size_t length);
void show_get(const char *key);
memcached_return_t show_result(const memcached_st *from, memcached_result_st *result,
                               void *context);

/* Fetches to the end, and returns the number of results. */
size_t show_results(void);

void play_random_calls(void);

#endif
