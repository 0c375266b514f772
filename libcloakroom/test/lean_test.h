#ifndef CLOAKROOM_LEAN_TEST_H
#define CLOAKROOM_LEAN_TEST_H

#include <string.h>

#include "client/client.h"
#include "test/harness.h"

#define TEXT(text) text, strlen(text)

extern const char *socket_path;
extern cloakroom *cache;

bool holds(const char *key, const char *value, size_t length);

void test_fork(void), test_restart(void), test_stopped_server(void), test_killed_mid_call(void);
void test_signals(void), test_bad_replies(void), test_bad_counts(void);

#endif
