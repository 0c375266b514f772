/* Gets a ring from the server, and lets go of it. */
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ring/ring.h"
#include "ring/socket.h"

/* Returns the descriptor that comes with "OK\n", or -1. */
static int receive_memory(int connection, int64_t deadline)
{
    char answer[4];
    alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
    struct msghdr message = {
        .msg_iov = &(struct iovec){answer, sizeof answer},
        .msg_iovlen = 1,
        .msg_control = control,
        .msg_controllen = CMSG_LEN(sizeof(int)), /* The kernel closes any further ones. */
    };
    size_t length = socket_receive(connection, &message, deadline);
    struct cmsghdr *rights = length > 0 ? CMSG_FIRSTHDR(&message) : NULL;
    if (!rights || rights->cmsg_level != SOL_SOCKET || rights->cmsg_type != SCM_RIGHTS ||
        rights->cmsg_len != CMSG_LEN(sizeof(int)))
        return -1;

    int memory;
    memcpy(&memory, CMSG_DATA(rights), sizeof memory);
    if (length == 3 && memcmp(answer, "OK\n", 3) == 0)
        return memory;
    close(memory);
    return -1;
}

static bool map_queues(struct ring *ring, int memory)
{
    struct stat file;
    if (fstat(memory, &file) != 0 || file.st_size < RING_HEADER_SIZE)
        return false;
    size_t size = (size_t)file.st_size;
    struct ring_header *header = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, memory, 0);
    if (header == MAP_FAILED)
        return false;

    uint32_t capacity = header->capacity;
    bool usable = header->version == RING_VERSION && capacity >= RING_MIN_CAPACITY &&
                  (capacity & (capacity - 1)) == 0 && capacity <= (size - RING_HEADER_SIZE) / 2;
    if (!usable || madvise(header, size, MADV_DONTFORK) != 0) {
        munmap(header, size);
        return false;
    }
    *ring = (struct ring){
        .header = header,
        .requests = (unsigned char *)header + RING_HEADER_SIZE,
        .replies = (unsigned char *)header + RING_HEADER_SIZE + capacity,
        .capacity = capacity,
        .mapped_size = size,
        .owner = process_identity(),
    };
    return true;
}

static bool request_ring(struct ring *ring, int connection, const char *instance, int64_t deadline)
{
    char line[64];
    snprintf(line, sizeof line, "ring %d %s\n", RING_VERSION, instance);
    if (!socket_greet(connection, line, strlen(line)))
        return false;
    int memory = receive_memory(connection, deadline);
    if (memory < 0)
        return false;
    bool mapped = map_queues(ring, memory);
    close(memory);
    return mapped;
}

static ino_t socket_inode(int fd)
{
    struct stat file;
    return fstat(fd, &file) == 0 && S_ISSOCK(file.st_mode) ? file.st_ino : 0;
}

bool ring_attach(struct ring *ring, int connection, const char *instance, int64_t deadline)
{
    if (!request_ring(ring, connection, instance, deadline)) {
        close(connection);
        return false;
    }
    ring->connection = connection;
    ring->connection_inode = socket_inode(connection);
    return true;
}

void ring_detach(struct ring *ring)
{
    if (!ring->header)
        return;
    /* A child has no such mapping, and may have put something else at its address. */
    bool ours = ring_is_ours(ring);
    if (ours)
        munmap(ring->header, ring->mapped_size);

    /* A daemon closes every descriptor, and then reuses the numbers. */
    if (socket_inode(ring->connection) == ring->connection_inode) {
        if (ours)
            shutdown(ring->connection, SHUT_RDWR); /* Children may hold copies. */
        close(ring->connection);
    }
    *ring = (struct ring){0};
}
