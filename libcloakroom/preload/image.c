#include "preload/image.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The relocations that store a function's plain address. */
#if defined(__x86_64__) && defined(__LP64__)
enum { CALL_SLOT = R_X86_64_JUMP_SLOT, GOT_SLOT = R_X86_64_GLOB_DAT, DATA_SLOT = R_X86_64_64 };
#elif defined(__aarch64__) && defined(__LP64__)
enum {
    CALL_SLOT = R_AARCH64_JUMP_SLOT,
    GOT_SLOT = R_AARCH64_GLOB_DAT,
    DATA_SLOT = R_AARCH64_ABS64,
};
#else
#error "the preload needs x86-64 or arm64; `make libcloakroom.so` builds the rest"
#endif

static const ElfW(Phdr) *segment_at(const struct image *image, ElfW(Word) type, ElfW(Addr) address)
{
    for (size_t i = 0; i < image->segment_count; i++) {
        const ElfW(Phdr) *segment = &image->segments[i];
        if (segment->p_type == type && address - image->base - segment->p_vaddr < segment->p_memsz)
            return segment;
    }
    return NULL;
}

static ElfW(Xword) dynamic_value(const struct image *image, ElfW(Sxword) tag)
{
    for (const ElfW(Dyn) *entry = image->dynamic; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == tag)
            return entry->d_un.d_val;
    return 0;
}

/* glibc adds the base to these entries in place, unless they are read-only, as the vDSO's are. */
static const void *dynamic_table(const struct image *image, ElfW(Sxword) tag)
{
    ElfW(Addr) address = dynamic_value(image, tag);
    if (address != 0 && !segment_at(image, PT_LOAD, address))
        address += image->base;
    return (const void *)address;
}

bool image_open(struct image *image, const struct dl_phdr_info *object)
{
    *image = (struct image){
        .base = object->dlpi_addr,
        .segments = object->dlpi_phdr,
        .segment_count = object->dlpi_phnum,
    };
    for (size_t i = 0; i < image->segment_count; i++)
        if (image->segments[i].p_type == PT_DYNAMIC)
            image->dynamic = (const ElfW(Dyn) *)(image->base + image->segments[i].p_vaddr);
    if (!image->dynamic)
        return false;
    image->symbols = dynamic_table(image, DT_SYMTAB);
    image->strings = dynamic_table(image, DT_STRTAB);
    return image->symbols && image->strings;
}

const char *image_soname(const struct image *image)
{
    return image->strings + dynamic_value(image, DT_SONAME);
}

bool image_needs(const struct image *image, const char *soname)
{
    for (const ElfW(Dyn) *entry = image->dynamic; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_NEEDED && strcmp(image->strings + entry->d_un.d_val, soname) == 0)
            return true;
    return false;
}

/* Walks the GNU hash table: four words, a Bloom filter, the buckets, then the chains. */
function image_export(const struct image *image, const char *name)
{
    const uint32_t *table = dynamic_table(image, DT_GNU_HASH);
    if (!table)
        return NULL;
    uint32_t bucket_count = table[0], first_hashed = table[1], bloom_words = table[2];
    const uint32_t *buckets = table + 4 + bloom_words * (sizeof(ElfW(Addr)) / sizeof *table);
    const uint32_t *chains = buckets + bucket_count;

    uint32_t hash = 5381;
    for (const char *c = name; *c; c++)
        hash = hash * 33 + (unsigned char)*c;
    for (uint32_t i = buckets[hash % bucket_count]; i != 0; i++) {
        const ElfW(Sym) *symbol = &image->symbols[i];
        if (ELF64_ST_TYPE(symbol->st_info) == STT_FUNC && symbol->st_shndx != SHN_UNDEF &&
            strcmp(image->strings + symbol->st_name, name) == 0)
            return (function)(image->base + symbol->st_value);
        if (chains[i - first_hashed] & 1)
            break;
    }
    return NULL;
}

/* Steps through both relocation tables, stopping at each slot that holds an imported address. */
struct import_cursor {
    size_t table, index;
    const char *name;
    ElfW(Addr) slot;
};

static bool next_import(const struct image *image, struct import_cursor *at)
{
    static const ElfW(Sxword) tables[][2] = {{DT_JMPREL, DT_PLTRELSZ}, {DT_RELA, DT_RELASZ}};
    for (; at->table < 2; at->table++, at->index = 0) {
        const ElfW(Rela) *entries = dynamic_table(image, tables[at->table][0]);
        size_t count = dynamic_value(image, tables[at->table][1]) / sizeof *entries;
        while (at->index < count) {
            const ElfW(Rela) *entry = &entries[at->index++];
            ElfW(Xword) type = ELF64_R_TYPE(entry->r_info);
            if ((type != CALL_SLOT && type != GOT_SLOT && type != DATA_SLOT) || entry->r_addend)
                continue;
            at->name = image->strings + image->symbols[ELF64_R_SYM(entry->r_info)].st_name;
            at->slot = image->base + entry->r_offset;
            return true;
        }
    }
    return false;
}

bool image_imports(const struct image *image, const char *name)
{
    for (struct import_cursor at = {0}; next_import(image, &at);)
        if (strcmp(at.name, name) == 0)
            return true;
    return false;
}

static bool overwrite(const struct image *image, ElfW(Addr) slot, function replacement)
{
    if (memcmp((void *)slot, &replacement, sizeof replacement) == 0)
        return true;
    const ElfW(Phdr) *segment = segment_at(image, PT_LOAD, slot);
    if (!segment || !(segment->p_flags & PF_W))
        return false;

    /* The loader has made RELRO read-only, all but a partial last page. */
    ElfW(Addr) page_size = (ElfW(Addr))sysconf(_SC_PAGESIZE), page = slot & -page_size;
    bool read_only = segment_at(image, PT_GNU_RELRO, page + page_size - 1);
    if (read_only && mprotect((void *)page, page_size, PROT_READ | PROT_WRITE) != 0)
        return false;
    memcpy((void *)slot, &replacement, sizeof replacement);
    if (read_only)
        mprotect((void *)page, page_size, PROT_READ);
    return true;
}

bool image_redirect(const struct image *image, const struct redirection *list)
{
    for (struct import_cursor at = {0}; next_import(image, &at);)
        for (const struct redirection *r = list; r->name; r++)
            if (strcmp(at.name, r->name) == 0 && !overwrite(image, at.slot, r->replacement))
                return false;
    return true;
}
