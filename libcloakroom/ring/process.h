#ifndef CLOAKROOM_PROCESS_H
#define CLOAKROOM_PROCESS_H

#include <stdint.h>

/* Returns a number, never 0, that differs from every ancestor's. It makes no system call. */
uint64_t process_identity(void);

#endif
