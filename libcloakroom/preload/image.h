/* Reads and redirects the symbols of a loaded ELF object. */
#ifndef CLOAKROOM_IMAGE_H
#define CLOAKROOM_IMAGE_H

#include <link.h>
#include <stdbool.h>

typedef void (*function)(void);

struct image {
    ElfW(Addr) base;
    const ElfW(Phdr) *segments;
    size_t segment_count;
    const ElfW(Dyn) *dynamic;
    const ElfW(Sym) *symbols;
    const char *strings;
};

struct redirection {
    const char *name;
    function replacement;
};

/* False for an object without dynamic symbols. */
bool image_open(struct image *image, const struct dl_phdr_info *object);

/* Returns "" if it has none. */
const char *image_soname(const struct image *image);
bool image_needs(const struct image *image, const char *soname);

/* Returns a function that the object defines, or NULL. */
function image_export(const struct image *image, const char *name);
bool image_imports(const struct image *image, const char *name);

/* Redirects the object's own uses of the named functions. The list ends with a NULL name. */
bool image_redirect(const struct image *image, const struct redirection *list);

#endif
