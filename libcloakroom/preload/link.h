/* A link makes a ring behave as the non-blocking socket that it stands in for. */
#ifndef CLOAKROOM_LINK_H
#define CLOAKROOM_LINK_H

#include "ring/ring.h"

/* Replies taken out of the ring early, so that the server can go on reading. */
struct backlog {
    char *bytes;
    size_t start, end, capacity;
};

struct link {
    struct ring ring;
    struct backlog backlog;
    bool over_tcp;
    bool stalled;        /* the last wait for the server ran out of time */
    bool sent_after_end; /* one send has gone nowhere since the ring ended */
    bool leaving;        /* a child is closing its copy, and what it sends is dropped */
};

/* As send and recv. */
ssize_t link_send(struct link *link, const void *from, size_t length);
ssize_t link_receive(struct link *link, void *to, size_t length);

/* Returns those of POLLIN and POLLOUT that are asked for and hold, or 0 after the timeout. */
short link_poll(struct link *link, short events, int64_t timeout);

/* Gives the server a moment to read the last requests, then releases everything. */
void link_close(struct link *link);

#endif
