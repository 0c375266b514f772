/*
 * Notices fork. The identity lives in a page that the kernel zeroes in a child,
 * which, unlike pthread_atfork, also catches _Fork and a bare clone.
 */
#include "ring/process.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <unistd.h>

static _Atomic uint64_t *_Atomic identity;
static _Atomic uint64_t last_issued;

static void map_identity(void)
{
    void *page =
        mmap(NULL, sizeof *identity, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return;
    if (madvise(page, sizeof *identity, MADV_WIPEONFORK) == 0)
        identity = page;
    else
        munmap(page, sizeof *identity);
}

uint64_t process_identity(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    if (!identity)
        pthread_once(&once, map_identity);
    if (!identity)
        return (uint64_t)getpid(); /* Linux before 4.14 pays for a system call. */

    uint64_t unset = 0;
    if (*identity == unset)
        atomic_compare_exchange_strong(identity, &unset, ++last_issued);
    return *identity;
}
