# make            the two libraries
# make install    into $(DESTDIR)$(PREFIX)
# make test       against a server built from .., or the binary that CLOAKROOM names
# make lint       the compiler's static analysis
# make bench      build/cloakroom-bench

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
CFLAGS ?= -O2 -g
PYTHON ?= /usr/bin/python3

WARNINGS = -Wall -Wextra -Werror -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes
COMPILE = $(CC) -std=c11 -D_GNU_SOURCE -I. -pthread $(WARNINGS) $(CPPFLAGS) $(CFLAGS)
SHARED = -shared -fPIC -fvisibility=hidden -Wl,-z,defs,-z,relro,-z,now,-soname,$(@F) $(LDFLAGS)
SANITIZE = -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

HEADERS = $(wildcard *.h */*.h) Makefile
CLIENT = $(wildcard ring/*.c client/*.c)
PRELOAD = $(wildcard ring/*.c preload/*.c)
SOURCES = $(filter %.c,$^)

.PHONY: all install test lint bench clean
all: libcloakroom.so libcloakroom-memcached.so

libcloakroom.so: libcloakroom.so.1
	ln -sf $< $@

libcloakroom.so.1: $(CLIENT) $(HEADERS)
	$(COMPILE) $(SHARED) -o $@ $(SOURCES)

# nodelete, because other objects come to hold its addresses.
libcloakroom-memcached.so: $(PRELOAD) $(HEADERS)
	$(COMPILE) $(SHARED) -Wl,-z,nodelete -o $@ $(SOURCES)

install: all
	install -D -m 644 -t $(DESTDIR)$(PREFIX)/include cloakroom.h
	install -D -m 644 -t $(DESTDIR)$(LIBDIR) libcloakroom.so.1 libcloakroom-memcached.so
	ln -sf libcloakroom.so.1 $(DESTDIR)$(LIBDIR)/libcloakroom.so

bench: all build/cloakroom-bench

build/cloakroom-bench: $(wildcard bench/*.c) libcloakroom.so $(HEADERS) | build
	$(COMPILE) -o $@ $(SOURCES) $(LDFLAGS) -L. -lcloakroom -Wl,-rpath,'$$ORIGIN/..' -lmemcached

TESTS = lean_test transcript preload_test plugin_host plugin.so libcloakroom-memcached.so
SUPPORT = test/harness.c $(HEADERS) | build

test: bench $(addprefix build/,$(TESTS))
	$(if $(CLOAKROOM),,go build -C .. -o libcloakroom/build/cloakroom ./cmd/cloakroom)
	CLOAKROOM="$(or $(CLOAKROOM),build/cloakroom)" ASAN_RUNTIME="$$($(CC) -print-file-name=libasan.so)" \
		$(PYTHON) -B -m unittest discover -s test $(TESTFLAGS)

build/libcloakroom-memcached.so: $(PRELOAD) $(HEADERS) | build
	$(COMPILE) $(SHARED) $(SANITIZE) -DCHECK_LIBMEMCACHED_ABI -o $@ $(SOURCES)

build/lean_test: $(wildcard test/lean_*.c) $(CLIENT) $(SUPPORT)
	$(COMPILE) $(SANITIZE) -O0 -o $@ $(SOURCES)

build/preload_test: test/preload_test.c preload/offer.c preload/discovery.c $(wildcard ring/*.c) $(SUPPORT)
	$(COMPILE) $(SANITIZE) -O0 -o $@ $(SOURCES)

build/transcript: $(wildcard test/transcript*.c) $(SUPPORT)
	$(COMPILE) $(SANITIZE) -O0 -o $@ $(SOURCES) -lmemcached -lmemcachedutil

build/plugin.so: test/plugin.c $(SUPPORT)
	$(COMPILE) -shared -fPIC -Wl,-z,relro,-z,now -o $@ $(SOURCES) -lmemcached

build/plugin_host: test/plugin_host.c $(SUPPORT)
	$(COMPILE) -o $@ $(SOURCES) -Wl,--enable-new-dtags,-rpath,'$$ORIGIN' -ldl

lint:
	for file in $(sort $(CLIENT) $(PRELOAD)); do \
		$(COMPILE) -fanalyzer -c -o /dev/null $$file || exit; \
	done

build:
	mkdir -p $@

clean:
	rm -rf build *.so *.so.*
