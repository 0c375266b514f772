#include "preload/links.h"

#include "preload/discovery.h"

/* Connections beyond these stay on their sockets. */
enum { MAX_DESCRIPTORS = 1 << 16, MAX_LINKS = 1024 };

/* A descriptor's state is one of these, or FIRST_LINK plus its link's index. */
enum { PLAIN_SOCKET, UNUSED_SOCKET, FIRST_LINK };

static _Atomic uint16_t states[MAX_DESCRIPTORS];
static struct link links[MAX_LINKS];
static const void *_Atomic handles[MAX_LINKS]; /* NULL where a link is free */
static _Atomic size_t links_ever_used;
static _Atomic uint64_t first_process; /* which has inherited nothing */

static unsigned state_of(int fd)
{
    return fd >= 0 && fd < MAX_DESCRIPTORS ? states[fd] : PLAIN_SOCKET;
}

struct link *links_find(int fd)
{
    unsigned state = state_of(fd);
    return state >= FIRST_LINK ? &links[state - FIRST_LINK] : NULL;
}

static struct link *claim(const void *handle)
{
    if (!first_process)
        first_process = process_identity();
    for (size_t i = 0; i < MAX_LINKS; i++) {
        const void *nobody = NULL;
        if (!atomic_compare_exchange_strong(&handles[i], &nobody, handle))
            continue;
        for (size_t used = links_ever_used; used <= i;)
            atomic_compare_exchange_weak(&links_ever_used, &used, i + 1);
        return &links[i];
    }
    return NULL;
}

static void release(struct link *link)
{
    link_close(link);
    handles[link - links] = NULL;
}

static void open_link(int fd, const void *handle, bool binary)
{
    struct address server = {.length = sizeof server.storage};
    if (getpeername(fd, (struct sockaddr *)&server.storage, &server.length) != 0)
        return;
    struct link *link = claim(handle);
    if (!link)
        return;
    link->over_tcp = server.storage.ss_family != AF_UNIX;
    if (discover_ring(&link->ring, &server, binary))
        states[fd] = (uint16_t)(FIRST_LINK + (link - links));
    else
        release(link);
}

void links_note_close(int fd)
{
    if (state_of(fd) == PLAIN_SOCKET)
        return;
    struct link *link = links_find(fd);
    states[fd] = PLAIN_SOCKET;
    if (link)
        release(link);
}

void links_note_connect(int fd)
{
    links_note_close(fd); /* The program may have closed this number behind the library's back. */
    if (fd >= 0 && fd < MAX_DESCRIPTORS)
        states[fd] = UNUSED_SOCKET;
}

struct link *links_find_for_send(int fd, const void *handle, bool binary)
{
    if (state_of(fd) == UNUSED_SOCKET) {
        states[fd] = PLAIN_SOCKET;
        if (handle)
            open_link(fd, handle, binary);
    }
    return links_find(fd);
}

struct link *links_find_inherited(const void *handle)
{
    if (links_ever_used == 0 || first_process == process_identity())
        return NULL;
    for (size_t i = 0; i < links_ever_used; i++)
        if (handles[i] == handle && !ring_is_ours(&links[i].ring) && !links[i].leaving)
            return &links[i];
    return NULL;
}
