/*
 * The preload puts a ring under libmemcached, in place of a socket. The real
 * library still builds each request and parses each reply, so its results,
 * errors and ordering need no imitation.
 *
 *     program -> calls.c -> libmemcached -> transport.c -> link.c -> ring
 *                                                       \-> the socket
 *
 * Both hooks are made by rewriting import slots, not by exporting the names.
 * That reaches code loaded with RTLD_DEEPBIND, and leaves all other users of
 * send and recv alone. This file finds the objects to rewrite.
 */
#include <errno.h>
#include <string.h>

#include "preload/calls.h"
#include "preload/transport.h"

struct search {
    struct image library;
    int copies;
};

static bool started;

/* Python wheels carry a copy with a hash in its name, after a hyphen. */
static bool is_libmemcached(const char *soname)
{
    size_t stem = strlen("libmemcached");
    return strncmp(soname, "libmemcached", stem) == 0 &&
           (soname[stem] == '.' || soname[stem] == '-') && strstr(soname, ".so.11");
}

static int find_library(struct dl_phdr_info *object, size_t size, void *context)
{
    (void)size;
    struct search *search = context;
    struct image image;
    if (image_open(&image, object) && is_libmemcached(image_soname(&image))) {
        search->library = image;
        search->copies++;
    }
    return 0;
}

static int redirect_caller(struct dl_phdr_info *object, size_t size, void *library)
{
    (void)size;
    struct image image;
    if (image_open(&image, object) && image_needs(&image, image_soname(library)))
        calls_redirect(&image);
    return 0;
}

/* Runs as a callback of dl_iterate_phdr, whose lock keeps objects loaded and other scans out. */
static int scan_if_changed(struct dl_phdr_info *first, size_t size, void *context)
{
    (void)size, (void)context;
    static unsigned long long loads_seen;
    if (first->dlpi_adds == loads_seen)
        return 1;
    loads_seen = first->dlpi_adds;

    struct search search = {0};
    dl_iterate_phdr(find_library, &search);
    /* With two copies there is no telling which of them a caller is bound to. */
    if (search.copies == 1 && calls_bind(&search.library) && transport_redirect(&search.library))
        dl_iterate_phdr(redirect_caller, &search.library);
    return 1;
}

static void scan(void)
{
    int saved_errno = errno;
    dl_iterate_phdr(scan_if_changed, NULL);
    errno = saved_errno;
}

__attribute__((constructor)) static void start(void)
{
    started = true;
    scan();
}

/*
 * glibc's start-up code in every shared object calls this profiling hook, if it
 * exists, after relocation and before the constructors. Wrapping dlopen would
 * tell us the same, but would change whose RUNPATH it searches. The first calls
 * come before a sanitizer is ready.
 */
__attribute__((visibility("default"), no_sanitize("address", "undefined")))
void __gmon_start__(void);

void __gmon_start__(void)
{
    if (started)
        scan();
}
